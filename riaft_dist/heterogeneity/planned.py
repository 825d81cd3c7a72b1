"""The subgroups that --by names, and the test of whether their effects differ."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from riaft_dist.base.errors import InputError, counted, suggestion
from riaft_dist.base.settings import Settings
from riaft_dist.base.text import printed
from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.table import find_name
from riaft_dist.effects.populations import Population
from riaft_dist.heterogeneity.tree import shortest_between

_MOST_LEVELS = 25
_FEW_VALUES = 3  # a number with no more has a level for each


class Division(NamedTuple):
    """One variable's subgroups."""

    variable: str
    levels: tuple[str, ...]
    place: Array  # (patients,) an index into the levels, or -1 where the value is missing

    @property
    def members(self) -> Array:
        """Whether each patient is in each level: (patients, levels)."""
        return np.asarray(self.place[:, None] == np.arange(len(self.levels)))


def populations_in(divisions: Sequence[Division]) -> list[Population]:
    """List every level of every division, as a population to average over."""
    return [Population(1.0 * inside) for division in divisions for inside in division.members.T]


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


def p_interaction(estimates: Array, draws: Array) -> float:
    """Test that the levels' effects are equal, by Wald's test with the posterior covariance.

    Parameters
    ----------
    estimates : (levels,) array
    draws : (levels, draws) array

    Returns
    -------
    float
        The p-value on levels - 1 degrees of freedom; NaN with one level, or too few draws.
    """
    differences = estimates[1:] - estimates[:1]
    if not 0 < differences.size < draws.shape[1] - 1:
        return np.nan
    covariance = np.atleast_2d(np.cov(draws[1:] - draws[:1]))
    return float(chdtrc(differences.size, differences @ np.linalg.pinv(covariance) @ differences))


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
