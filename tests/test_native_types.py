# SPDX-License-Identifier: GPL-3.0-or-later
"""_native.pyi says what the extension's own signatures say."""

import ast
import inspect
import re
from pathlib import Path

import pytest
from gnuradio import langevin
from gnuradio.langevin import _native

STUB = ast.parse(Path(langevin.__file__).with_name("_native.pyi").read_text())
ALIASES = {
    node.target.id: ast.unparse(node.value)
    for node in STUB.body
    if isinstance(node, ast.AnnAssign) and node.value
}


def kind(text):
    """A type, without the differences in spelling between the stub and each pybind11."""
    text = re.sub(r"\b(\w+(\.|::))+", "", ALIASES.get(text, text))
    text = re.sub(r"^(?:Final|ClassVar)\[(.*)\]$", r"\1", text)
    if optional := re.fullmatch(r"Optional\[(.*)\]|(.*) \| None", text):
        return f"{kind(optional[1] or optional[2])} or None"
    if listed := re.fullmatch(r"(?:[Ll]ist|Sequence)\[(.*)\]", text):
        return f"list of {kind(listed[1])}"
    if re.match(r"ndarray|NDArray|(Annotated\[)?ArrayLike|Annotated\[NDArray", text):
        return "array"
    return re.match(r"(?:Supports)?(\w+)", text)[1].lower()


def signature(function):
    """The parameters without self, as keyword or None, kind and whether optional; the result."""
    line = function.__doc__.splitlines()[0]
    parameters, result = re.fullmatch(r"\w*\((.*)\) -> (.*)", line).groups()
    described = []
    for name, rest in re.findall(r"(\w+): (.*?)(?=, \w+: |, [/*]|$)", parameters):
        annotation, equals, _ = rest.partition(" = ")
        if name != "self":
            keyword = None if re.fullmatch(r"arg\d+", name) else name
            described.append((keyword, kind(annotation), bool(equals)))
    return described, result


def declared(body):
    return {
        node.target.id if isinstance(node, ast.AnnAssign) else node.name: node
        for node in body
        if isinstance(node, ast.AnnAssign | ast.ClassDef | ast.FunctionDef)
    }


def scopes(owner, body):
    yield pytest.param(owner, declared(body), id=owner.__name__)
    for node in body:
        if isinstance(node, ast.ClassDef) and hasattr(owner, node.name):
            yield from scopes(getattr(owner, node.name), node.body)


def check_function(node, function):
    given = [each for each in (*node.args.posonlyargs, *node.args.args) if each.arg != "self"]
    required = len(given) - len(node.args.defaults)
    parameters, result = signature(function)
    assert len(given) == len(parameters), node.name
    for place, (each, (keyword, expected, optional)) in enumerate(
        zip(given, parameters, strict=True)
    ):
        assert (each.arg if each in node.args.args else None) == keyword, node.name
        assert (place >= required) == optional, (node.name, each.arg)
        assert expected in ("object", kind(ast.unparse(each.annotation))), (node.name, each.arg)
    stated = ast.unparse(node.returns)
    assert kind(result) in ("object", kind(stated)), node.name
    if kind(result) == "array":
        assert re.search(r"np\.(\w+?)_?\]", ALIASES.get(stated, stated))[1] in result, node.name


@pytest.mark.parametrize(("owner", "nodes"), list(scopes(_native, STUB.body)))
def test_the_stub_matches_the_extension(owner, nodes):
    members = {name: value for name, value in vars(owner).items() if not name.startswith("_")}
    if inspect.isclass(owner) and "self:" in owner.__init__.__doc__:
        members["__init__"] = owner.__init__
    assert {name for name in nodes if name == "__init__" or name[0] != "_"} == members.keys()
    for name, member in members.items():
        node = nodes[name]
        if isinstance(node, ast.FunctionDef):
            check_function(node, getattr(owner, name))
            if inspect.isclass(owner):
                assert bool(node.decorator_list) == isinstance(member, staticmethod), name
        elif isinstance(member, property):
            stated = ast.unparse(node.annotation)
            assert stated.startswith("Final") == (member.fset is None), name
            if "->" in (member.fget.__doc__ or ""):
                assert kind(stated) == kind(signature(member.fget)[1]), name
        elif isinstance(node, ast.AnnAssign):
            assert kind(ast.unparse(node.annotation)) == type(member).__name__, name
        else:
            assert inspect.isclass(member) or inspect.ismodule(member), name
