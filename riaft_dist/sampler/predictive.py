"""The law of log time that each draw gives each patient, under either model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, ndtr

from riaft_dist.effects.scales import on_scales
from riaft_dist.sampler.draws import Draws
from riaft_dist.sampler.evaluation import evaluate_forests
from riaft_dist.sampler.flexible.basis import TREND, Basis
from riaft_dist.sampler.flexible.outcomes import mixture_scales
from riaft_dist.sampler.rules import Rules
from riaft_dist.sampler.state import Array


class Law(NamedTuple):
    """log T = mean + stretch × (e - E e). Draws are on the last axis of every array.

    With the chance `late`, e comes from the last component; or else from the others, by weight.
    """

    mean: Array  # (rows, draws)
    stretch: Array  # (rows, draws), or (0, draws) for the plain model, where it is 1
    late: Array  # of the same shape; 0 if there is one component
    components: Array  # (components, 3, draws) of e: weight, mean and standard deviation

    def on_scales(self, horizon: float) -> Array:
        """(scales, rows, draws)."""
        if not len(self.stretch):
            return np.array(on_scales(self.mean, self.components[0, 2], horizon))
        return np.array([self.mean, *mixture_scales(*self, horizon)])

    def survival(self, time: float) -> Array:
        if time == 0:
            return np.ones(self.mean.shape)
        if not len(self.stretch):
            return ndtr((self.mean - np.log(time)) / self.components[0, 2])
        return mixture_scales(*self, time)[0]

    def among(self, rows: Array, draws: Array) -> "Law":
        by_row = (part[:, draws][rows if len(part) else slice(None)] for part in self[:3])
        return Law._make([*by_row, self.components[..., draws]])


def join_laws(parts: Sequence[Law]) -> Law:
    """The same rows under the draws of each part in turn."""
    if len(parts) == 1:
        return parts[0]
    return Law(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


def laws_by_arm(
    draws: Draws, rules: Rules, basis: Basis | None, codes: Array, shifts: Sequence[Array | float]
) -> list[Law]:
    """`codes` are (variables, rows), the arm last. `shifts` are as `cluster_shifts` gives them."""
    codes, laws, sigma = codes.copy(), [], draws.sigma
    components = np.array([[np.ones_like(sigma), np.zeros_like(sigma), sigma]])
    for arm, shift in enumerate(shifts):
        codes[-1] = arm
        mean = evaluate_forests(draws, rules, codes) + np.asarray(shift, float)
        stretch = late = np.empty((sigma.size, 0))
        if basis is not None:
            columns, components = basis.at(codes).astype("f4"), draws.errors.transpose(1, 2, 0)
            stretch = np.exp(draws.terms[:, -1] @ columns)
            late = expit(draws.terms[:, len(draws.terms[0]) // 2 + arm] @ columns) * (
                len(components) > 1
            )
            mean += draws.terms[:, arm] @ columns - basis.centre + late * draws.errors[:, -1, 1:2]
            mean += _products(draws.products, columns[basis.kinds == TREND], arm)
            mean = basis.centre + stretch * mean
        by_row = (np.ascontiguousarray(part.T) for part in (mean, stretch, late))
        laws.append(Law._make([*by_row, components]))
    return laws


def _products(products: Array, trends: Array, arm: int) -> Array:
    """(draws, rows). Draws share most of their products, so each is formed once."""
    first, second, group = np.moveaxis(products[..., :3].astype(int), -1, 0)
    draw, slot = np.nonzero(((group == 0) | (group == 1 + arm)) & (products[..., 3] != 0))
    pairs = np.minimum(first, second) * len(trends) + np.maximum(first, second)
    distinct, place = np.unique(pairs[draw, slot], return_inverse=True)
    weights = csr_array((products[draw, slot, 3], (draw, place)), (len(products), distinct.size))
    return weights @ (trends[distinct // len(trends)] * trends[distinct % len(trends)])
