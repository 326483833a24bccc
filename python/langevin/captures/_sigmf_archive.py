# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF archives. One may hold several takes, each of which is named as ARCHIVE/TAKE."""

import lzma
import tarfile
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path, PurePosixPath

from . import _limits, _sigmf
from ._joining import chains
from ._sample_file import Extent, SampleFile
from ._signatures import format_of
from ._spool import Spool

_MAX_MEMBERS = 10_000

Recordings = dict[PurePosixPath, SampleFile]


def archive_of(path: Path) -> Path:
    """The file that holds `path`, if that names a take."""
    return path.parent if not path.exists() and path.parent.is_file() else path


def holds_sigmf(path: Path) -> bool:
    """Tells a zipped archive from a .npz file."""
    with zipfile.ZipFile(path) as archive:
        return any(name.lower().endswith(_sigmf.META) for name in archive.namelist())


def open_archive(path: Path, corrections: _sigmf.Corrections) -> list[SampleFile]:
    archive = archive_of(path)
    # macOS puts a member ._NAME, with the file's attributes, beside each.
    members = {name: each for name, each in _members(archive) if not name.name.startswith("._")}
    metas = [name for name in members if name.suffix.lower() == _sigmf.META]
    if not metas:
        raise ValueError(f"this archive holds no {_sigmf.META} file")
    _limits.check_count("recordings", len(metas), _limits.MAX_ANTENNAS)
    by_lower_name = {str(name).lower(): each for name, each in members.items()}

    def recording(name: PurePosixPath) -> SampleFile:
        try:
            meta = _sigmf.read_json(members[name])
            places = [name.with_name(each) for each in _sigmf.dataset_names(meta, name.stem)]
            found = [members.get(each) or by_lower_name.get(str(each).lower()) for each in places]
            if data := next(filter(None, found), None):
                file = _sigmf.describe(meta, archive, data, corrections)
                file.name = str(name)
                return file
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from error
        raise ValueError(f"the samples of {name} are missing, cut off or stored sparsely")

    takes = {
        name.stem: [recording(each) for each in _collected(name, extent, metas)]
        for name, extent in members.items()
        if name.suffix.lower() == _sigmf.COLLECTION
    } or _takes({name: recording(name) for name in metas})
    if path != archive and path.name in takes:
        return takes[path.name]
    if path == archive and len(takes) == 1:
        return next(iter(takes.values()))
    raise ValueError(
        f"the archive holds {len(takes)} take(s), {', '.join(takes)[:200]}; "
        f"name one as {archive / next(iter(takes))}"
    )


def _members(path: Path) -> Iterator[tuple[PurePosixPath, Extent]]:
    form, total = format_of(path), path.stat().st_size
    try:
        if form == "zip":
            spool = Spool(path)
            with zipfile.ZipFile(path) as zipped:
                for entry in zipped.infolist()[:_MAX_MEMBERS]:
                    with zipped.open(entry) as content:
                        yield PurePosixPath(entry.filename), spool.add(content)
        elif form in ("gzip", "xz", "bzip2"):
            spool = Spool(path)
            with tarfile.open(path) as archive:
                for member in filter(tarfile.TarInfo.isfile, islice(archive, _MAX_MEMBERS)):
                    if unpacked := archive.extractfile(member):
                        yield PurePosixPath(member.name), spool.add(unpacked)
        else:
            with tarfile.open(path, "r:") as archive:
                for member in filter(tarfile.TarInfo.isfile, islice(archive, _MAX_MEMBERS)):
                    extent = Extent(path, member.offset_data, member.size)
                    if not member.issparse() and extent.address + extent.size <= total:
                        yield PurePosixPath(member.name), extent
    except (tarfile.ReadError, lzma.LZMAError) as error:
        kind = f"{form} file" if form else "file"
        raise ValueError(f"this {kind} is no SigMF archive, or it is cut off or damaged") from error


def _collected(
    collection: PurePosixPath, extent: Extent, metas: list[PurePosixPath]
) -> Iterator[PurePosixPath]:
    for name in _sigmf.collected(_sigmf.read_json(extent)):
        found = [each for each in metas if each.stem == name]
        found = found or [each for each in metas if each.stem.lower() == name.lower()]
        found = [each for each in found if collection.parent in each.parents] or found
        if len(found) != 1:
            raise ValueError(f"{collection} names {name}, of which the archive holds {len(found)}")
        yield found[0]


def _takes(recordings: Recordings) -> dict[str, list[SampleFile]]:
    """Without a collection, recordings of one antenna make an array, one for each folder of them.

    Recordings of several antennas stand alone, unless one continues another or they share a date.
    """
    names = {id(file): name for name, file in recordings.items()}
    folders = [name.parent for name in recordings]
    alike = len({name.name for name in recordings}) < len(recordings)
    by_folder = alike or min(map(folders.count, folders)) > 1
    groups: dict[object, list[SampleFile]] = defaultdict(list)
    for chain in chains(list(recordings.values())):
        first = chain[0]
        array = names[id(first)].parent if by_folder else ""
        groups[array if first.channels == 1 else first.clock or (id(first),)] += chain
    takes: dict[str, list[SampleFile]] = {}
    for key, files in groups.items():
        name = names[id(files[0])]
        label = name.parent.name if alike or isinstance(key, PurePosixPath) else ""
        label = label or name.stem
        takes[f"{label}-{len(takes)}" if label in takes else label] = files
    return takes
