"""The true effects in `trial`, and how well its design allows them to be estimated."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from tests.cohorts import SIGMA, mean_log_time


class Truth(NamedTuple):
    effect: float
    error: float  # a standard error that follows from the design, and from no fit


def true_effect(frame, treatment, reference, scale, among=None, estimand="ate", horizon=60):
    """The effect in a complete `trial`, or in the patients `among` it.

    The error is the efficiency bound without censoring (Hahn 1998): that of an oracle that knows
    every patient's propensities, mean outcomes and time.
    """
    inside = np.ones(len(frame)) if among is None else np.asarray(among, float)
    members = tilt = inside
    if estimand == "att":
        members = inside * (frame.drug == treatment)
        tilt = inside * _propensity(frame, treatment)
    means = []
    variance = 0
    for arm in (treatment, reference):
        mean, own_variance = _moments(mean_log_time(frame, arm), scale, horizon)
        means.append(np.average(mean, weights=members))
        variance += (tilt**2 * own_variance / _propensity(frame, arm)).sum() / tilt.sum() ** 2
    return Truth(means[0] - means[1], np.sqrt(variance))


def assert_recovers(row, truth, widest=1.5):
    """The estimate is within 3 of the design's errors, and its interval as wide as they imply.

    Censoring and missing values make it somewhat wider, and a model that pools somewhat narrower.
    """
    assert abs(row.estimate - truth.effect) < 3 * truth.error, (row, truth)
    assert 0.7 < (row.upper - row.lower) / (2 * 1.96 * truth.error) < widest, (row, truth)


def _propensity(frame, arm):
    """Each patient's chance of the arm, given that they have one of those in the frame."""
    new = np.where(frame.age > 60, 0.55, 0.15)
    chances = {"new": new, "placebo": (1 - new) / 2, "low": (1 - new) / 2}
    return chances[arm] / sum(chances[own] for own in frame.drug.unique())


def _moments(mean_log, scale, horizon):
    """The mean and the variance of each patient's outcome on the scale."""
    if scale == "log_time":
        return mean_log, SIGMA**2
    if scale == "survival":
        survival = stats.norm.sf(np.log(horizon), mean_log, SIGMA)
        return survival, survival * (1 - survival)
    step = horizon / 120
    times = np.arange(step / 2, horizon, step)[:, None]
    survival = stats.norm.sf(np.log(times), mean_log, SIGMA)
    rmst = step * survival.sum(axis=0)
    return rmst, 2 * step * (times * survival).sum(axis=0) - rmst**2
