"""How often each patient of a weighted sample counts in the model's likelihood."""

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.imputation import cumulative_hazards
from riaft_dist.model.regression import Columns, fit_ridge, linear_predictor
from riaft_dist.survival.sampling import information_scale

_MOST_ROWS = 30_000  # of a pseudo-population, but at least twice the sample's...
_MOST_COPIES = 10  # ...and no more than so many times those
_MOST_CLUSTERS = 1000  # that each get an effect on the weights


def expected_copies(cohort: Cohort, columns: Columns) -> Array:
    """Turn the sampling weights into each patient's mean number of rows in a fit.

    A model of the outcome given the covariates needs only the part of a weight that follows the
    outcome (Pfeffermann and Sverchkov 1999). So what the covariates, the arm and the cluster add to
    a regression of the log weights on the outcome is divided out: a stratum that was oversampled
    then keeps its patients. The rest is scaled by `information_scale`, for the level or for the
    slope of a prognostic score, whichever gives less: a few controls at high risk, each repeated
    many times, would otherwise pass for a pattern.

    Parameters
    ----------
    cohort : Cohort
    columns : Columns
        The covariates' terms.

    Returns
    -------
    (patients,) array
    """
    outcome = cohort.outcome
    known = columns.extended(cohort.arm == np.unique(cohort.arm)[:, None])
    if len(cohort.cluster_labels) <= _MOST_CLUSTERS:
        known = known.with_factor(cohort.cluster)
    hazard = cumulative_hazards(outcome)
    follow_up = hazard / max(hazard.mean(), 1e-12) * ~outcome.ended
    both = known.extended(np.array([*outcome.causes, follow_up]))
    log_weights = np.log(cohort.weights / cohort.weights.mean())
    fit = fit_ridge(both, log_weights, "normal", np.ones(cohort.size))
    of_design = fit._replace(slopes=fit.slopes[: len(known.values)]).at(known)
    weights = np.exp(log_weights - of_design)
    prognosis = linear_predictor(known, 1.0 * outcome.ended, "poisson", hazard, weights)
    residuals = outcome.ended - hazard * np.exp(prognosis)
    slope_scores = residuals * (prognosis - np.average(prognosis, weights=weights))
    copies = weights * min(information_scale(weights, own) for own in (residuals, slope_scores))
    most = max(2 * cohort.size, min(_MOST_COPIES * cohort.size, _MOST_ROWS))
    return copies * min(1, most / copies.sum())
