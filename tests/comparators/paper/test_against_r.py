"""Each comparator against the package that the paper names. reference.R made the numbers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from riaft_dist.comparators.complete_cohort import CompleteCohort
from riaft_dist.comparators.curves import aalen
from riaft_dist.comparators.frailty import FrailtyModel
from riaft_dist.comparators.hlikelihood import PenalisedModel, Penalty, select_frailty_hl
from riaft_dist.comparators.peamm import Peamm, select_peamm
from riaft_dist.comparators.wald import select_frailty_penal, select_stepwise
from riaft_dist.survival.outcome import Outcome

HERE = Path(__file__).parent
R = {key: np.array(v) for key, v in json.loads((HERE / "reference.json").read_text()).items()}
FRAME = pd.read_csv(HERE / "patients.csv")
TIME, EVENT, WEIGHTS = FRAME.time.to_numpy(), FRAME.event.to_numpy(bool), FRAME.weight.to_numpy()
X = FRAME.filter(like="x").to_numpy()
OUTCOME = Outcome.from_times(TIME, EVENT)
PATIENTS = CompleteCohort(OUTCOME, FRAME.cluster.to_numpy(), 10, np.zeros(300, int), 0, X, (0,) * 6)


def errors(fit):
    return np.sqrt(np.diag(np.linalg.inv(fit.local.curvature)))[:6]


@pytest.mark.parametrize(("name", "weights"), [("coxme", None), ("weighted", WEIGHTS)])
def test_normal_frailty_is_coxme(name, weights):
    fit = FrailtyModel(PATIENTS, X, weights=weights).fit()
    assert_allclose(fit.coefficients, [*R[f"{name}.beta"], *R[f"{name}.intercepts"]], atol=1e-3)
    assert_allclose(errors(fit), R[f"{name}.se"], rtol=1e-3)
    assert_allclose(fit.variance, R[f"{name}.variance"], rtol=0.01)


def test_stepwise_selection_is_coxmes():
    assert select_stepwise(PATIENTS).tolist() == R["stepwise"].astype(bool).tolist()


def test_gamma_frailty_is_coxphs_and_near_frailtypacks():
    fit = FrailtyModel(PATIENTS, X, "gamma").fit()
    assert_allclose(fit.coefficients[:6], R["gamma.beta"], atol=1e-3)
    assert_allclose(fit.variance, R["gamma.variance"], rtol=0.01)
    assert_allclose(fit.coefficients[:6], R["frailtypack.beta"], atol=0.02)
    assert_allclose(errors(fit), R["frailtypack.se"], rtol=0.03)
    significant = np.abs(R["frailtypack.beta"]) > 1.96 * R["frailtypack.se"]
    assert select_frailty_penal(PATIENTS).tolist() == significant.tolist()


def test_penalised_h_likelihood_is_frailtyhls():
    model, bics = PenalisedModel(PATIENTS), []
    for name, size, shape in (("lasso", 0.06, 0), ("scad", 0.06, 0), ("hl", 0.02, 10)):
        beta, bic = model.fit(Penalty(name, np.array([[size]]), shape))
        assert_allclose(beta, R[f"{name}.beta"], atol=0.005)
        bics.append(bic - R[f"{name}.bic"][0])
    assert np.abs(bics).max() < 0.5
    assert select_frailty_hl(PATIENTS).tolist() == R["scad.by_bic"].astype(bool).tolist()


def test_additive_hazards_are_timeregs():
    x, untied = np.column_stack([np.ones(300), X[:, :2]]), TIME + np.arange(1, 301) * 1e-7
    found = aalen(Outcome.from_times(untied, EVENT), x, WEIGHTS, np.zeros(3), np.array([20.05]))
    assert_allclose(found[0], R["aalen"], rtol=1e-4)


def test_peamm_is_mgcvs():
    model = Peamm(PATIENTS)
    assert np.ptp(model.linear_predictor(PATIENTS)[:20] - R["peamm.linear"]) < 0.05
    freedom = [model.freedom[model.owners == j].sum() for j in range(6)]
    assert_allclose(freedom, R["peamm.freedom"], atol=0.15)
    assert select_peamm(PATIENTS).tolist() == (R["peamm.p"] < 0.05).tolist()
