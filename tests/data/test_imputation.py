import ctypes

import numpy as np
import pandas as pd
import pytest

from riaft_dist import select_variables
from riaft_dist.base.errors import RunError
from riaft_dist.base.streams import resample as resample_of
from riaft_dist.data.imputation import check_lightgbm, cumulative_hazards, impute
from riaft_dist.effects.calls import run_effects
from riaft_dist.executors.context import in_this_process
from riaft_dist.selection.calls import run_selection
from riaft_dist.survival.outcome import Outcome
from tests.cohorts import ROLES, planned, prepared, trial


def awkward(n=300):
    """Every kind of column that miceforest fails on by itself."""
    rng = np.random.default_rng(0)

    def gaps(values, share=0.2):
        return pd.Series(values).mask(rng.random(n) < share)

    extra = {
        'wt.loss {"kg"}': gaps(rng.normal(size=n)),
        "rare level": gaps(["a", "b", "c"] * 99 + ["x", "y", "y"]),
        "many levels": gaps([f"L{i % 40}" for i in range(n)]),
        "nearly one level": gaps(["no"] * (n - 1) + [None]).fillna({n - 1: "yes"}),
        "nearly empty": [1.0, 2.0, 5.0] + [np.nan] * (n - 3),
        "one gap": [np.nan, *rng.normal(size=n - 1)],
    }
    frame = trial(n, gaps=True).assign(**extra)
    frame.loc[0, "site"] = "alone"
    return frame.set_axis(rng.permutation(n))


@pytest.mark.parametrize("seed", range(8))
def test_missing_values_take_observed_values_and_nothing_else_changes(seed):
    cohort, _ = prepared(awkward())
    rng = np.random.default_rng(seed)
    everyone, resample = np.arange(cohort.size), rng.integers(cohort.size, size=cohort.size)
    rows, training = [
        (everyone, everyone),
        (everyone, resample),
        (resample, everyone),
        (np.concatenate([resample, everyone]), everyone),
    ][seed % 4]
    filled, source = impute(cohort, rows, training, True, rng), cohort.values[rows]
    seen = ~np.isnan(source)
    np.testing.assert_array_equal(filled[seen], source[seen])
    assert all(np.isin(a, b).all() for a, b in zip(filled.T, cohort.values.T, strict=True))


@pytest.mark.parametrize("resampled", [False, True])
@pytest.mark.parametrize("extra_columns", [0, 60])
def test_imputations_keep_relations_and_spread(resampled, extra_columns):
    """Values are missing where `noise` is high, so the observed values alone would be biased."""
    n, rng = 2000, np.random.default_rng(1)
    frame = trial(n).join(pd.DataFrame(rng.normal(size=(n, extra_columns))))
    marker = 0.8 * frame.noise + 0.6 * rng.normal(size=n)
    grade = pd.cut(0.8 * frame.noise + 0.6 * rng.normal(size=n), [-9, -0.5, 0.5, 9], labels=False)
    lost = rng.random(n) < np.where(frame.noise > 0, 0.45, 0.1)
    frame = frame.assign(marker=marker.mask(lost), grade=grade.mask(lost))
    cohort, _ = prepared(frame, categorical="grade")
    training = rng.integers(n, size=n) if resampled else np.arange(n)
    filled = impute(cohort, np.arange(n), training, False, rng)[lost[cohort.rows]]
    source = cohort.rows[lost[cohort.rows]]
    for values, truth in ((filled[:, -2], marker[source]), (filled[:, -1], grade[source])):
        assert values.mean() == pytest.approx(truth.mean(), abs=0.13)
        assert values.std() == pytest.approx(truth.std(), rel=0.15)
        relations = np.corrcoef([frame.noise[source], values, truth])[0]
        assert relations[1] == pytest.approx(relations[2], abs=0.12)


@pytest.mark.parametrize("rows_are", ["original", "resampled"])
def test_a_resample_without_an_arm_a_level_or_any_value_of_a_column(rows_are):
    frame = trial(150, gaps=True).assign(site="one", sparse=np.nan)
    frame.loc[frame.drug == "low", "drug"] = "placebo"
    absent = np.setdiff1d(np.arange(150), resample_of(1, 0, 150))
    frame.loc[absent[:3], "drug"], frame.loc[absent[3:9], "stage"] = "rare", "unstaged"
    frame.loc[absent[:25], "sparse"] = np.sin(np.arange(25))
    sizes = {"bootstraps": 2, "permutations": 19, "chains": 1, "burn_in": 20, "draws": 20}
    plan, cohort, _ = planned(frame, **sizes, selection_rows=rows_are, effects_rows=rows_are)
    context = in_this_process()
    assert np.isfinite(run_selection(context, plan, cohort).decision.importance).all()
    effects = run_effects(context, plan, cohort).fit.effects
    assert np.isfinite(effects.individual).all()


def test_two_missing_values_in_one_row_are_related():
    rng, rows = np.random.default_rng(2), np.arange(1500)
    pair = pd.DataFrame(rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 1500))
    cohort, _ = prepared(trial(1500).join(pair[:1000]))
    filled = impute(cohort, rows, rows, False, rng)[cohort.rows >= 1000]
    assert np.corrcoef(filled[:, -2:].T)[0, 1] == pytest.approx(0.8, abs=0.1)


def test_only_the_training_rows_give_values():
    cohort, rows = prepared(trial(gaps=True))[0], np.arange(600)
    age = cohort.values[:, 0]
    filled = impute(cohort, rows, rows[age > 60], False, np.random.default_rng(0))
    assert (filled[np.isnan(age), 0] > 60).all()


def test_a_blind_imputer_does_not_see_the_outcome():
    frame, rows = trial(gaps=True), np.arange(600)
    shuffled = frame.assign(days=frame.days.to_numpy()[::-1], died=frame.died.to_numpy()[::-1])

    def imputed(data, see_outcome):
        return impute(prepared(data)[0], rows, rows, see_outcome, np.random.default_rng(0))

    np.testing.assert_array_equal(imputed(frame, False), imputed(shuffled, False))
    assert (imputed(frame, True) != imputed(shuffled, True)).any()


def test_nelson_aalen_with_ties():
    hazard = cumulative_hazards(
        Outcome.from_times(np.array([3, 1, 2, 2, 2.0]), np.array([1, 1, 1, 0, 1], bool))
    )
    np.testing.assert_allclose(hazard, [1.7, 0.2, 0.7, 0.7, 0.7])


def test_a_missing_openmp_is_named_with_its_remedy_before_anything_starts(monkeypatch):
    def lacking(library):
        raise OSError("libgomp.so.1: cannot open shared object file")

    check_lightgbm.cache_clear()
    monkeypatch.setattr(ctypes, "CDLL", lacking)
    monkeypatch.setattr("sys.platform", "darwin")
    with pytest.raises(RunError, match=r"libgomp\.so\.1.*\n.*brew install libomp"):
        select_variables(trial(100, gaps=True), **ROLES)
