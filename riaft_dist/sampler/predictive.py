"""From posterior draws to each patient's conditional survival distribution, under either model."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from riaft_dist.base.types import Array
from riaft_dist.sampler.competing_risks import CompetingRisksDistribution
from riaft_dist.sampler.distributions import (
    CauseSpecificDistribution,
    ConditionalDistribution,
    LateEventDistribution,
    LogNormalDistribution,
)
from riaft_dist.sampler.draws import (
    COEFFICIENT,
    FIRST_FACTOR,
    GROUP,
    MEAN,
    SECOND_FACTOR,
    Draws,
)
from riaft_dist.sampler.evaluation import evaluate_by_arm
from riaft_dist.sampler.flexible.basis import LINEAR
from riaft_dist.sampler.flexible.distribution import FlexibleDistribution
from riaft_dist.sampler.form import ModelForm, cluster_shifts


def distributions_at(
    form: ModelForm, draws: Draws, codes: Array, cluster: Array | None
) -> list[ConditionalDistribution]:
    """Compute the distribution of the outcome that each draw gives each row, under each arm.

    Parameters
    ----------
    form, draws
        The fitted model.
    codes : (variables, rows)
        The rows' codes. The last variable is the arm, which is set to each value in turn.
    cluster : (rows,) or None
        Each row's index among the draws' clusters. None means a cluster whose effects are zero.

    Returns
    -------
    list of ConditionalDistribution
        One for each arm.
    """
    distributions = cause_distributions_at(form, draws, codes, cluster)
    if form.competing is None or draws.competing is None:
        return list(distributions)
    others = cause_distributions_at(form.competing, draws.competing, codes, cluster)
    shape = draws.size, codes.shape[1]
    return [
        CompetingRisksDistribution(*both, shape) for both in zip(distributions, others, strict=True)
    ]


def cause_distributions_at(
    form: ModelForm, draws: Draws, codes: Array, cluster: Array | None
) -> list[CauseSpecificDistribution]:
    """Compute `distributions_at` for the time to the event alone, whatever competes with it."""
    shifts: Sequence[Array | float] = [0.0] * form.n_arms
    if cluster is not None:
        shifts = cluster_shifts(draws, form.slopes, codes, cluster, form.n_arms)
    codes = codes.copy()
    distributions = list[CauseSpecificDistribution]()
    forests = evaluate_by_arm(draws, form.rules, codes, form.n_arms)
    for arm, (forest, shift) in enumerate(zip(forests, shifts, strict=True)):
        codes[-1] = arm
        precision = float if form.transformation is None else np.float32
        mean = forest + np.asarray(shift, precision)
        if form.basis is None:
            distributions.append(LogNormalDistribution(np.ascontiguousarray(mean.T), draws.sigma))
        else:
            columns = form.basis.at(codes).astype("f4")
            distributions.append(_flexible_distribution(form, draws, mean, columns, arm))
    return distributions


def pooled_distributions(
    form: ModelForm, parts: Sequence[Draws], codes: Sequence[Array], cluster: Array
) -> list[ConditionalDistribution]:
    """Compute `distributions_at` for each part of the draws at its own codes, and join them."""
    pieces = [
        distributions_at(form, part, own, cluster) for part, own in zip(parts, codes, strict=True)
    ]
    return [first.joined(rest) if rest else first for first, *rest in zip(*pieces, strict=True)]


def _flexible_distribution(
    form: ModelForm, draws: Draws, mean: Array, columns: Array, arm: int
) -> CauseSpecificDistribution:
    """Make the flexible model's distribution under one arm, from the basis's columns.

    `mean` is (draws, rows), and has the forests and the clusters' terms so far.
    """
    basis = form.basis
    assert basis
    stretch = np.exp(draws.spread_terms() @ columns)
    mean += draws.mean_terms(arm) @ columns
    mean -= basis.centre
    mean += _products(draws.products, columns[basis.kinds == LINEAR], arm)
    mean *= stretch
    mean += basis.centre
    if form.transformation:
        return FlexibleDistribution(
            mean, stretch, draws.errors, draws.clocks[:, arm], form.transformation
        )
    late = np.zeros(mean.shape)
    if draws.errors.shape[1] > 1:  # the terms of its log odds follow those of the means
        late = expit(draws.terms[:, form.n_arms + arm] @ columns)
    mean += stretch * late * draws.errors[:, -1:, MEAN]
    return LateEventDistribution(mean.T, stretch.T, late.T, draws.errors.T)


def _products(products: Array, linear: Array, arm: int) -> Array:
    """Sum each draw's products: (draws, rows). Draws share most, so each is formed once."""
    first = products[..., FIRST_FACTOR].astype(int)
    second = products[..., SECOND_FACTOR].astype(int)
    group = products[..., GROUP]
    coefficient = products[..., COEFFICIENT]
    draw, slot = np.nonzero(((group == 0) | (group == 1 + arm)) & (coefficient != 0))
    pairs = np.minimum(first, second) * len(linear) + np.maximum(first, second)
    distinct, place = np.unique(pairs[draw, slot], return_inverse=True)
    weights = csr_array((coefficient[draw, slot], (draw, place)), (len(products), distinct.size))
    return weights @ (linear[distinct // len(linear)] * linear[distinct % len(linear)])
