import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from riaft_dist import InputError, RiAFTBART
from riaft_dist.base.outcome import Outcome
from riaft_dist.methods.concordance import concordance
from tests.cohorts import SIGMA, SITE_EFFECTS, mean_log_time, trial

COLUMNS = ["age", "sex", "stage", "noise", "drug"]
TRAIN, TEST = trial(1500), trial(1100, seed=1)
QUICK = {"n_trees": 30, "burn_in": 100, "draws": 100, "chains": 1, "random_state": 0}


def outcome(frame):
    return np.rec.fromarrays([frame.died == 1, frame.days], names="status,days")


@pytest.fixture(scope="module")
def model():
    return RiAFTBART(random_state=1).fit(TRAIN[COLUMNS], outcome(TRAIN), cluster=TRAIN.site)


def test_it_recovers_the_truth_through_censoring(model):
    truth = mean_log_time(TEST, TEST.drug)
    error = model.predict(TEST[COLUMNS], cluster=TEST.site) - truth
    assert abs(error.mean()) < 0.05 and error.std() < 0.22
    assert model.sigma_ == pytest.approx(SIGMA, rel=0.08)
    gaps = [model.cluster_effects_[site] - effect for site, effect in SITE_EFFECTS.items()]
    assert np.ptp(gaps) < 0.15

    survival = model.predict_survival(TEST[COLUMNS], [0, 30, 90], cluster=TEST.site)
    expected = stats.norm.sf(np.log([30, 90]), truth[:, None], SIGMA)
    assert (survival[:, 0] == 1).all() and np.abs(survival[:, 1:] - expected).mean() < 0.05


def test_a_new_cluster_comes_from_the_prior(model):
    X = TEST[COLUMNS]
    new = model.predict(X, cluster=["elsewhere"] * len(X))
    np.testing.assert_array_equal(new, model.predict(X))
    known = model.predict(X, cluster=["west"] * len(X))
    np.testing.assert_allclose(known - new, model.cluster_effects_["west"])

    def spread(centre, cluster):
        times = np.exp(centre + np.array([-0.5, 0.5]))
        return -np.diff(model.predict_survival(X[:1], times, cluster=cluster))

    assert spread(new[0], None) < 0.7 * spread(known[0], ["west"])


def test_pickles_load_whole_and_newer_ones_are_refused(model):
    loaded = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(loaded.predict(TEST[COLUMNS]), model.predict(TEST[COLUMNS]))
    loaded._model["format_version"] += 1
    with pytest.raises(InputError, match="newer riaft-dist"):
        pickle.loads(pickle.dumps(loaded))


def test_a_seed_fixes_the_fit():
    first = RiAFTBART(**QUICK)
    fits = [
        m.fit(TRAIN[COLUMNS], outcome(TRAIN)).predict(TEST[COLUMNS])
        for m in (first, clone(first), clone(first).set_params(random_state=1))
    ]
    assert (fits[0] == fits[1]).all() and (fits[0] != fits[2]).any()


def test_in_a_pipeline_and_cross_validation():
    frame = trial(gaps=True)
    X, y = frame[["age", "noise"]].to_numpy(), outcome(frame)
    pipeline = make_pipeline(SimpleImputer(), RiAFTBART(**QUICK))
    assert cross_val_score(pipeline, X, y, cv=3).min() > 0.53
    pipeline.fit(X, y, riaftbart__cluster=frame.site)
    assert pipeline[-1].cluster_sd_ > 0.3


def test_wrong_input(model):
    X, y = TRAIN[COLUMNS], outcome(TRAIN)
    quick = RiAFTBART(**QUICK)
    for call, message in [
        (lambda: quick.fit(X, TRAIN.days), "structured array"),
        (lambda: quick.fit(X, y[1:]), "X has 1500 rows"),
        (lambda: quick.fit(X, y, cluster=[1, 2]), "one label for each"),
        (lambda: quick.fit(X, y, cluster=TRAIN.site.mask(TRAIN.coin == 1)), "missing labels"),
        (lambda: quick.fit(X.assign(age=np.nan), y), "missing values in column 'age'"),
        (lambda: RiAFTBART(n_trees=0).fit(X, y), "n_trees must be"),
        (lambda: model.predict(X.assign(stage="new")), "'stage' has 'new'"),
        (lambda: model.predict_survival(X, [-1]), "negative"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    with pytest.raises(ValueError, match="feature names"):
        model.predict(X[COLUMNS[::-1]])
    with pytest.raises(NotFittedError):
        quick.predict(X)


def test_it_needs_neither_ray_nor_mlflow():
    code = (
        "import sys; from riaft_dist import RiAFTBART; print({'ray', 'mlflow'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@given(st.integers(5, 1300), st.integers(2, 2000), st.integers(0, 99))
def test_concordance_against_all_pairs(n, distinct, seed):
    rng = np.random.default_rng(seed)
    time, predicted = rng.integers(1, distinct + 1, size=(2, n))
    event = rng.random(n) < 0.6
    time[0], event[0] = 0, True
    later = (time > time[:, None]) | ((time == time[:, None]) & ~event)
    credit = (predicted > predicted[:, None]) + (predicted == predicted[:, None]) / 2
    assert concordance(Outcome.from_times(time, event), predicted) == pytest.approx(
        credit[later & event[:, None]].mean()
    )
