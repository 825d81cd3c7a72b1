"""Selection by Wald's tests: stepwise riCox, and FrailtyPenal."""

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.comparators.complete_cohort import CompleteCohort, LinearTerms
from riaft_dist.comparators.frailty import Fit, FrailtyModel

ALPHA = 0.05
_REENTRY = 0.98  # of α, so that a variable cannot leave and enter for ever


def select_frailty_penal(patients: CompleteCohort) -> Array:
    """Select the variables whose Wald tests are significant in one gamma frailty model of all.

    Parameters
    ----------
    patients : CompleteCohort

    Returns
    -------
    (variables,) array of bool
    """
    terms = LinearTerms(patients)
    p_values = FrailtyModel(patients, terms(patients), "gamma").fit().p_values(terms.owners)
    return np.array([p_values.get(j, 1) <= ALPHA for j in range(len(patients.n_levels))])


def select_stepwise(patients: CompleteCohort) -> Array:
    """Select variables by stepwise Wald tests in a Cox model with a random intercept.

    It drops the weakest variable while that is not significant; then takes one back if it is.

    Parameters
    ----------
    patients : CompleteCohort

    Returns
    -------
    (variables,) array of bool
    """
    terms = LinearTerms(patients)
    model = FrailtyModel(patients, terms(patients))
    owners = terms.owners
    candidates = frozenset(owners[owners >= 0].tolist())
    latest = np.zeros(model.x.shape[1])

    def test(variables: frozenset[int], variance: float | None) -> tuple[Fit, dict[int, float]]:
        columns = np.isin(owners, [-1, *variables])
        free = np.concatenate([columns, np.ones(model.n_clusters, bool)])
        fit = model.fit(columns, variance, latest[free])
        latest[:] = 0
        latest[free] = fit.coefficients
        return fit, fit.p_values(owners[columns])

    inside = candidates
    visited = set()
    while inside not in visited:
        visited.add(inside)
        fit, p_values = test(inside, None)
        before = inside
        while inside and max(p_values.values()) > ALPHA:
            inside -= {max(p_values, key=p_values.__getitem__)}
            _, p_values = test(inside, fit.variance)
        if inside == before:
            outside = {
                j: test(inside | {j}, fit.variance)[1][j] for j in sorted(candidates - inside)
            }
            if outside and min(outside.values()) < ALPHA * _REENTRY:
                inside |= {min(outside, key=outside.__getitem__)}
    return np.isin(np.arange(len(patients.n_levels)), list(inside))
