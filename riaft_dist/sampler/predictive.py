"""The law of log time that each draw gives each patient, under either model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, ndtr

from riaft_dist.base.types import Array
from riaft_dist.sampler.cluster_terms import cluster_shifts
from riaft_dist.sampler.draws import (
    COEFFICIENT,
    FIRST_TREND,
    GROUP,
    MEAN,
    SD,
    SECOND_TREND,
    WEIGHT,
    Draws,
)
from riaft_dist.sampler.evaluation import evaluate_forests
from riaft_dist.sampler.flexible.basis import TREND, Basis
from riaft_dist.sampler.flexible.survival import Components, mixture_scales
from riaft_dist.sampler.form import ModelForm
from riaft_dist.sampler.log_normal import on_scales


class Law(NamedTuple):
    """The distribution of log time for each row and draw: log T = mean + stretch × (e - E e).

    Draws are on the last axis of every array.

    With the chance `late`, e comes from the last component; or else from the others, by weight.
    """

    mean: Array  # (rows, draws)
    stretch: Array  # (rows, draws), or (0, draws) for the plain model, where it is 1
    late: Array  # of the same shape; 0 if there is one component
    components: Components  # of e

    @property
    def is_plain(self) -> bool:
        return not len(self.stretch)

    def on_scales(self, horizon: float) -> Array:
        """Compute expected log time, survival and RMST: (scales, rows, draws)."""
        if self.is_plain:
            return np.array(on_scales(self.mean, self.components.sd[0], horizon))
        return np.array([self.mean, *self._mixture_scales(horizon)])

    def survival(self, time: float) -> Array:
        """Compute P(T > time): (rows, draws)."""
        if time == 0:
            return np.ones(self.mean.shape)
        if self.is_plain:
            return ndtr((self.mean - np.log(time)) / self.components.sd[0])
        survival, _ = self._mixture_scales(time)
        return survival

    def among(self, rows: Array, draws: Array) -> "Law":
        """Take the law of some rows under some draws."""
        flexible_rows = slice(None) if self.is_plain else rows
        return Law(
            self.mean[:, draws][rows],
            self.stretch[:, draws][flexible_rows],
            self.late[:, draws][flexible_rows],
            Components._make(part[:, draws] for part in self.components),
        )

    def _mixture_scales(self, horizon: float) -> tuple[Array, Array]:
        return mixture_scales(self.mean, self.stretch, self.late, self.components, horizon)


def laws_at(form: ModelForm, draws: Draws, codes: Array, cluster: Array | None) -> list[Law]:
    """Compute the rows' law under each arm. `codes` is (variables, rows), with any arm last.

    `cluster` is each row's index among the draws' clusters. None means a typical cluster.
    """
    shifts: Sequence[Array | float] = [0.0] * form.n_arms
    if cluster is not None:
        shifts = cluster_shifts(draws, form.slopes, codes, cluster, form.n_arms)
    codes, laws = codes.copy(), []
    for arm, shift in enumerate(shifts):
        codes[-1] = arm
        mean = evaluate_forests(draws, form.rules, codes) + np.asarray(shift, float)
        if form.basis is None:
            laws.append(_plain_law(draws, mean))
        else:
            laws.append(_flexible_law(draws, mean, form.basis, codes, arm))
    return laws


def pooled_laws(
    form: ModelForm, parts: Sequence[Draws], codes: Sequence[Array], cluster: Array
) -> list[Law]:
    """Compute `laws_at` for each part of the draws at its own codes, and join the draws."""
    pieces = [laws_at(form, part, own, cluster) for part, own in zip(parts, codes, strict=True)]
    return [_join(under_one_arm) for under_one_arm in zip(*pieces, strict=True)]


def _join(parts: Sequence[Law]) -> Law:
    if len(parts) == 1:
        return parts[0]
    components = zip(*(part.components for part in parts), strict=True)
    return Law(
        np.hstack([part.mean for part in parts]),
        np.hstack([part.stretch for part in parts]),
        np.hstack([part.late for part in parts]),
        Components._make(map(np.hstack, components)),
    )


def _plain_law(draws: Draws, mean: Array) -> Law:
    """Make the plain model's law, with normal errors about `mean`, which is (draws, rows)."""
    absent = np.empty((0, draws.size))
    normal = Components(np.ones((1, draws.size)), np.zeros((1, draws.size)), draws.sigma[None])
    return Law(np.ascontiguousarray(mean.T), absent, absent, normal)


def _flexible_law(draws: Draws, mean: Array, basis: Basis, codes: Array, arm: int) -> Law:
    """Make the flexible model's law under one arm.

    `mean` is (draws, rows), and has the forests and the clusters' terms so far.
    """
    columns, errors = basis.at(codes).astype("f4"), draws.errors
    components = Components(errors[..., WEIGHT].T, errors[..., MEAN].T, errors[..., SD].T)
    stretch = np.exp(draws.spread_terms() @ columns)
    late = np.zeros_like(stretch)
    if len(components.weight) > 1:
        late = expit(draws.late_terms(arm) @ columns)
    late_mean = components.mean[-1][:, None]
    mean += draws.mean_terms(arm) @ columns - basis.centre + late * late_mean
    mean += _products(draws.products, columns[basis.kinds == TREND], arm)
    mean = basis.centre + stretch * mean
    mean, stretch, late = (np.ascontiguousarray(part.T) for part in (mean, stretch, late))
    return Law(mean, stretch, late, components)


def _products(products: Array, trends: Array, arm: int) -> Array:
    """Sum each draw's products: (draws, rows). Draws share most, so each is formed once."""
    first, second = products[..., FIRST_TREND].astype(int), products[..., SECOND_TREND].astype(int)
    group, coefficient = products[..., GROUP], products[..., COEFFICIENT]
    draw, slot = np.nonzero(((group == 0) | (group == 1 + arm)) & (coefficient != 0))
    pairs = np.minimum(first, second) * len(trends) + np.maximum(first, second)
    distinct, place = np.unique(pairs[draw, slot], return_inverse=True)
    weights = csr_array((coefficient[draw, slot], (draw, place)), (len(products), distinct.size))
    return weights @ (trends[distinct // len(trends)] * trends[distinct % len(trends)])
