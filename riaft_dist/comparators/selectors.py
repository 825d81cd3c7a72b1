"""The four selection methods, with bootstrap imputation, and their predictions."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from riaft_dist.base.streams import Purpose, resample, stream
from riaft_dist.base.types import Array
from riaft_dist.comparators.complete_cohort import CompleteCohort, LinearTerms
from riaft_dist.comparators.frailty import FrailtyModel
from riaft_dist.comparators.hlikelihood import select_frailty_hl
from riaft_dist.comparators.peamm import Peamm, select_peamm
from riaft_dist.comparators.wald import select_frailty_penal, select_stepwise
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.imputation import impute

SELECTORS: dict[str, Callable[[CompleteCohort], Array]] = {
    "PEAMM": select_peamm,
    "FrailtyPenal": select_frailty_penal,
    "FrailtyHL": select_frailty_hl,
    "riCox": select_stepwise,
}
FIT_FAILURES = (ArithmeticError, np.linalg.LinAlgError)


class Votes(NamedTuple):
    """How often one method selected each variable, and the errors of its failed fits."""

    frequency: Array | None  # among the fits that succeeded; None if none did
    failures: list[str]


def vote(methods: Sequence[str], cohort: Cohort, bootstraps: int, seed: int) -> dict[str, Votes]:
    """Run each method on the imputed resamples, and count how often it selects each variable.

    All methods see the imputed resamples that the paper preset fits for this seed.

    Parameters
    ----------
    methods : sequence of str
        Keys of `SELECTORS`.
    cohort : Cohort
    bootstraps : int
        The number of resamples. A cohort without missing values is fitted once, as it is.
    seed : int

    Returns
    -------
    dict of Votes
        By method, with frequencies of shape (variables,).
    """
    everyone = np.arange(cohort.size)
    chosen: dict[str, list[Array]] = {method: [] for method in methods}
    failures: dict[str, list[str]] = {method: [] for method in methods}
    for number in range(bootstraps if cohort.incomplete else 1):
        rows = everyone
        values = cohort.values
        if cohort.incomplete:
            rows = resample(seed, number, cohort.size) if bootstraps > 1 else everyone
            rng = stream(seed, Purpose.IMPUTE, Purpose.SELECTION_CHAIN, number)
            values = impute(cohort, rows, everyone, True, rng)
        for method in methods:
            try:
                chosen[method].append(SELECTORS[method](CompleteCohort.of(cohort, rows, values)))
            except FIT_FAILURES as error:
                failures[method].append(str(error))
    return {
        m: Votes(np.mean(chosen[m], axis=0) if chosen[m] else None, failures[m]) for m in methods
    }


def risk_scores(method: str, known: CompleteCohort, new: CompleteCohort) -> Array:
    """Predict new patients' log relative hazards, from the method's model without selection.

    Parameters
    ----------
    method : str
    known, new : CompleteCohort
        The training and the evaluation fold.

    Returns
    -------
    (new patients,) array
    """
    if method == "PEAMM":
        return Peamm(known).linear_predictor(new)
    terms = LinearTerms(known)
    model = FrailtyModel(known, terms(known), "gamma" if method == "FrailtyPenal" else "normal")
    return model.with_clusters(terms(new), new) @ model.fit().coefficients
