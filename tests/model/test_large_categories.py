"""A category with hundreds of levels, such as a diagnosis, which confounds."""

import numpy as np
import pandas as pd
import pytest

from riaft_dist import estimate_effects, load_result, predict
from tests.cohorts import ROLES

LEVELS = 300
SEVERITY = np.random.default_rng(0).normal(size=LEVELS)
CODES = np.array([f"K{k:03d}" for k in range(LEVELS)])


@pytest.fixture(scope="module")
def result(store, tmp_path_factory):
    """The drug does nothing, and goes to those with a severe diagnosis."""
    rng = np.random.default_rng(1)
    level = rng.integers(LEVELS, size=4000)
    time = rng.exponential(np.exp(-0.8 * SEVERITY[level]))
    drug = 1 * (rng.logistic(size=level.size) < SEVERITY[level])
    frame = pd.DataFrame({"days": time.clip(max=3), "died": 1 * (time < 3), "drug": drug})
    sizes = {"chains": 1, "burn_in": 300, "draws": 200, "horizon": 1, "executor": "process"}
    places = {"tracking_uri": store, "out": tmp_path_factory.mktemp("codes")}
    options = ROLES | {"cluster": None} | sizes | places
    return estimate_effects(frame.assign(code=CODES[level]), **options)


def test_the_confounding_is_removed(result):
    raw = result.classical.query("scale == 'survival' and reference == '0'").estimate.item()
    ate = result.ate.query("estimand == 'ate' and scale == 'survival'").estimate.item()
    assert raw < -0.15 and abs(ate) < 0.04


def test_the_saved_model_tells_all_the_levels_apart(result):
    table = predict(load_result(result.out), pd.DataFrame({"code": CODES}))
    survival = table.query("scale == 'survival' and treatment == '0'").estimate.to_numpy()
    for some in (np.s_[:100], np.s_[-40:]):
        assert np.corrcoef(survival[some], SEVERITY[some])[0, 1] < -0.8
