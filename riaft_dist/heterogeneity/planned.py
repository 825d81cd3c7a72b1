"""The subgroups that --by names, and the test of whether their effects differ."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from riaft_dist.base.errors import InputError, counted, suggestion
from riaft_dist.base.settings import Settings
from riaft_dist.base.text import printed
from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.table import find_name
from riaft_dist.heterogeneity.tree import shortest_between

_MOST_LEVELS = 25
_FEW_VALUES = 3  # a number with no more has a level for each
_POOLED = (10, 30)  # the degrees of freedom that a level's variance borrows from all levels'


class Division(NamedTuple):
    """One variable's subgroups."""

    variable: str
    levels: tuple[str, ...]
    place: Array  # (patients,) an index into the levels, or -1 where the value is missing

    @property
    def members(self) -> Array:
        """Whether each patient is in each level: (patients, levels)."""
        return np.asarray(self.place[:, None] == np.arange(len(self.levels)))


def subgroups_in(divisions: Sequence[Division]) -> list[Array]:
    """Tell who is in each level of each division."""
    return [inside for division in divisions for inside in division.members.T]


def divisions_of(cohort: Cohort, settings: Settings) -> list[Division]:
    """Divide the cohort as --by says, or refuse it with the reason."""
    found = [_division(cohort, settings, text) for text in settings.by]
    for variable, levels, _ in found:
        if sum(other.variable == variable for other in found) > 1:
            raise InputError(f"--by names {variable!r} twice. Give it once.")
        if len(levels) > _MOST_LEVELS:
            raise InputError(
                f"--by names {variable!r}, which has {len(levels)} levels, and at most "
                f"{_MOST_LEVELS} can be compared. Group them; for clusters, use --random-slopes."
            )
    return found


def division_warnings(divisions: Sequence[Division], cohort: Cohort) -> list[str]:
    """Warn of patients who are in no level, and of levels that lack an arm."""
    warnings = []
    for division in divisions:
        name = division.variable
        if unknown := int((division.place < 0).sum()):
            warnings.append(
                f"{counted(unknown, 'patient')} with no {name!r}: in none of its planned subgroups."
            )
        arms = (np.unique(cohort.arm[inside]).size for inside in division.members.T)
        if lacking := sum(count < len(cohort.arm_labels) for count in arms):
            warnings.append(
                f"Some arm has no patient in {counted(lacking, 'planned subgroup')} of {name!r}, "
                "so its effects there are left empty. Join them to others."
            )
    return warnings


def p_interaction(effects: Array) -> float:
    """Test that the levels' effects are equal, by Wald's test with the posterior covariance.

    Parameters
    ----------
    effects : (levels, draws) array

    Returns
    -------
    float
        The p-value on levels - 1 degrees of freedom; NaN with one level, or too few draws.
    """
    differences = effects[1:] - effects[:1]
    if not 0 < len(differences) < effects.shape[1] - 1:
        return np.nan
    means = differences.mean(axis=1)
    covariance = np.atleast_2d(np.cov(differences))
    return float(chdtrc(means.size, means @ np.linalg.pinv(covariance) @ means))


def p_corrected_interaction(means: Array, sizes: Array) -> float:
    """Test that the levels' corrected effects are equal, by Cochran's Q with moderated variances.

    A few patients say little of their own variance, and nothing where none had the event. So in
    each arm, a level's variance per patient is drawn towards that of all levels (Smyth 2004), more
    strongly up than down. Q is referred to the F distribution. In large levels this is Wald's test.

    Parameters
    ----------
    means : (levels, 2, draws) array
        The two arms' means, under the Bayesian bootstrap and without a prior.
    sizes : (levels, 2) array
        Their effective numbers of patients.

    Returns
    -------
    float
        NaN with one level, or where no level has two patients in an arm.
    """
    freedom = (sizes - 1).clip(0)
    if len(means) < 2 or freedom.sum(axis=0).min() < 1e-6 or means.shape[-1] < 2:
        return np.nan
    # The Bayesian bootstrap gives a mean of n the variance Σ (y - mean)² / (n (n + 1)).
    squares = means.var(axis=-1, ddof=1) * sizes * (sizes + 1)
    pooled = squares.sum(axis=0) / freedom.sum(axis=0)
    moderated = np.max([(squares + prior * pooled) / (freedom + prior) for prior in _POOLED], 0)
    variances = (moderated / sizes).sum(axis=1)
    effects = means[:, 0].mean(axis=-1) - means[:, 1].mean(axis=-1)
    precisions = 1 / variances.clip(1e-12)
    q = precisions @ (effects - np.average(effects, weights=precisions)) ** 2
    return float(fdtrc(effects.size - 1, freedom.sum(), q / (effects.size - 1)))


def _division(cohort: Cohort, settings: Settings, text: str) -> Division:
    """Divide the cohort by one item of --by: a variable, and any cuts after an equals sign."""
    names = [*cohort.names, *([str(settings.cluster)] if cohort.cluster_labels else [])]
    given, _, cuts = (text, "", "") if find_name(text, names) else text.rpartition("=")
    if not (name := find_name(given or text, names)):
        raise InputError(
            f"--by names {given or text!r}, which is neither a covariate nor the cluster."
            f"{suggestion(given or text, names)} Write cuts as in --by age=50:65,sex."
        )
    values = cohort.cluster.astype(float)
    levels = cohort.cluster_labels
    if name in cohort.names:
        j = cohort.names.index(name)
        values = cohort.values[:, j]
        levels = cohort.levels[j]
    if levels and cuts:
        raise InputError(f"--by gives cuts for {name!r}, which is a category. Leave them out.")
    known = ~np.isnan(values)
    place = np.full(cohort.size, -1)
    distinct, place[known] = np.unique(values[known], return_inverse=True)
    if levels:
        return Division(name, tuple(levels[int(level)] for level in distinct), place)
    if not cuts and distinct.size <= _FEW_VALUES:
        return Division(name, tuple(map(printed, distinct)), place)
    bounds = _given_cuts(name, cuts, distinct) if cuts else _thirds(values[known], distinct)
    place[known] = np.searchsorted(bounds, values[known])
    texts = list(map(printed, bounds))
    between = (f"> {low} to {high}" for low, high in pairwise(texts))
    return Division(name, (f"<= {texts[0]}", *between, f"> {texts[-1]}"), place)


def _given_cuts(name: str, text: str, distinct: Array) -> list[float]:
    try:
        cuts = sorted(map(float, text.split(":")))
    except ValueError:
        raise InputError(
            f"--by cannot cut {name!r} at {text!r}: write numbers between colons, as in age=50:65."
        ) from None
    if np.unique(np.searchsorted(cuts, distinct)).size <= len(cuts):
        raise InputError(
            f"--by cuts {name!r} at {text}, which leaves a subgroup without patients. Its values "
            f"run from {distinct[0]:g} to {distinct[-1]:g}."
        )
    return cuts


def _thirds(values: Array, distinct: Array) -> list[float]:
    """Cut after each tertile, at a round number. Where values are heaped, there may be one cut."""
    tertiles = np.quantile(values, [1 / 3, 2 / 3], method="inverted_cdf")
    places = np.unique(distinct.searchsorted(tertiles).clip(max=distinct.size - 2))
    return [shortest_between(distinct[place], distinct[place + 1]) for place in places.tolist()]
