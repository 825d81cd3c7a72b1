"""The nonparametric curves, against those of R's survival and cmprsk."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from riaft_dist.survival.nonparametric import bootstrap_curves
from riaft_dist.survival.outcome import Outcome

HERE = Path(__file__).parent
R = json.loads((HERE / "reference.json").read_text())
ENTRY, LOWER, TIME, CAUSE = pd.read_csv(HERE / "outcomes.csv").to_numpy(float).T


def curves(event, **parts):
    """The estimates, and the standard errors that their upper limits imply."""
    outcome = Outcome.from_times(TIME, event, **parts)
    estimate, _, upper = bootstrap_curves(outcome, np.array(R["times"], float))
    return estimate, (upper - estimate) / 1.96


def test_kaplan_meier_with_entry():
    estimate, error = curves(CAUSE > 0, entry=ENTRY)
    assert_allclose(estimate[0], R["entry"], atol=1e-7)
    assert_allclose(error[0], R["entry_error"], rtol=0.2)


def test_aalen_johansen():
    estimate, error = curves(CAUSE == 1, competing=CAUSE == 2)
    assert_allclose(estimate[1:], R["competing"], atol=1e-7)
    assert_allclose(error[1:], R["competing_error"], rtol=0.2)


def test_aalen_johansen_with_entry():
    estimate, _ = curves(CAUSE == 1, competing=CAUSE == 2, entry=ENTRY)
    assert_allclose(estimate, R["competing_entry"], atol=1e-7)


def test_turnbull():
    estimate, _ = curves(CAUSE > 0, lower=LOWER)
    assert_allclose(estimate[0], R["intervals"], atol=1e-3)  # R's own rounds stop early


def test_between_visits_the_limits_span_the_whole_step():
    time = np.repeat([1.0, 2.0, 2.0], 400)
    event = np.arange(time.size) < 800
    outcome = Outcome.from_times(time, event, lower=time - event)
    estimate, lower, upper = bootstrap_curves(outcome, np.array([1, 1.5, 2]))[:, 0]
    assert_allclose(estimate, [2 / 3, 1 / 2, 1 / 3])
    assert 0.28 < lower[1] < 1 / 3 and 2 / 3 < upper[1] < 0.72
