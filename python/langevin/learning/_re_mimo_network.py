# SPDX-License-Identifier: GPL-3.0-or-later
"""RE-MIMO in PyTorch, for training: the twin of `_re_mimo.ReMimoModel`."""

from __future__ import annotations

import itertools
import math

import torch
from torch import Tensor, nn

from ._re_mimo import (
    GRAM_HEADS,
    LOGIT_SCALE,
    NORM_EPSILON,
    GramSystem,
    ReMimoSize,
    likelihood_features,
    times_gram,
)

_FIRST_AFFINITY = 4.0  # users start out attending to those who interfere most


def _perceptron(widths: tuple[int, ...]) -> nn.Sequential:
    layers = [nn.Linear(*shape) for shape in itertools.pairwise(widths)]
    return nn.Sequential(*[part for layer in layers for part in (layer, nn.ReLU())][:-1])


class _Block(nn.Module):
    """The paper's encoder, one transformer layer, and its predictor."""

    def __init__(self, size: ReMimoSize, points: int) -> None:
        super().__init__()
        widths = size.block_widths(points)
        self.affinity = nn.Parameter(torch.full((size.heads, 1, 1), _FIRST_AFFINITY))
        self.project = _perceptron(widths["project"])
        self.merge = _perceptron(widths["merge"])
        self.merged = nn.LayerNorm(size.width, NORM_EPSILON)
        self.feed = _perceptron(widths["feed"])
        self.fed = nn.LayerNorm(size.width, NORM_EPSILON)
        self.predict = _perceptron(widths["predict"])

    def forward(self, system: GramSystem, state: Tensor, features: Tensor) -> tuple[Tensor, Tensor]:
        """The next state and logits."""
        projected = self.project(torch.cat([state, features], dim=-1))
        by_head, to_mix = projected.split([3 * state.shape[-1], 2 * GRAM_HEADS], dim=-1)
        query, key, value = by_head.unflatten(-1, (3, len(self.affinity), -1)).permute(
            2, 0, 3, 1, 4
        )
        scores = query @ key.mT / math.sqrt(query.shape[-1])
        scores = scores + self.affinity * system.coupling[:, None]
        attended = (scores.softmax(-1) @ value).transpose(1, 2).flatten(2)
        messages = torch.cat([attended, times_gram(torch, system, to_mix), features], dim=-1)
        state = self.merged(state + self.merge(messages))
        state = self.fed(state + self.feed(state))
        return state, LOGIT_SCALE * self.predict(torch.cat([state, features], dim=-1))


class ReMimo(nn.Module):
    def __init__(self, size: ReMimoSize, antennas: int, points: int) -> None:
        super().__init__()
        self.antennas = antennas
        self.embed = _perceptron(size.embedding_widths())
        self.blocks = nn.ModuleList(_Block(size, points) for _ in range(size.blocks))

    def forward(self, system: GramSystem, points: Tensor) -> Tensor:
        """Each block's logits over `points` [Q, 2], as [blocks, N, U, Q]."""
        state = self.embed(system.seed)
        logits = [state.new_zeros(*state.shape[:2], len(points))]
        for block in self.blocks:
            beliefs = logits[-1].softmax(-1)
            features = likelihood_features(torch, system, self.antennas, points, beliefs)
            state, predicted = block(system, state, features)
            logits.append(predicted)
        return torch.stack(logits[1:])
