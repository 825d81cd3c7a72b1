"""The score test's level and power, in data whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from riaft_dist.selection.multipliers import Multipliers, combined, log_chi_squared_tail
from riaft_dist.selection.thresholds import STEP_DOWN, adjusted_p_values, assess, null_band
from riaft_dist.studies.beside_signal import BESIDE_SIGNAL
from tests.selection.small import decision, noise, selected, table

RARELY = 0.002  # the chance that a bound below fails a test that has its level


def assert_rate_at_most(happened, rate):
    assert np.sum(happened) <= stats.binom.isf(RARELY, np.size(happened), rate)


def assert_uniform(p_values):
    assert stats.kstest(np.ravel(p_values), "uniform").pvalue > RARELY
    assert_rate_at_most(np.asarray(p_values) <= 0.05, 0.05)


def test_independent_noise_has_uniform_p_values_and_one_error_rate():
    """Unadjusted, the eight columns would give a false selection in a third of the runs."""
    runs = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=200)
        frame = table(x + rng.normal(size=200), rng, x=x, **noise(8, 200, rng))
        runs.append(decision(frame, seed=seed))
    assert all(run.selected["x"] for run in runs)
    assert_uniform([run.p_value.drop("x") for run in runs])
    assert_rate_at_most([run.selected.drop("x").any() for run in runs], 0.05)


@pytest.mark.parametrize(
    ("design", "tied", "replicates"),
    [
        ("product", ["x3"], 40),
        ("ratio", ["x3", "x4"], 40),
        ("by-hospital", ["x3", "x4", "x5"], 30),
        ("correlated-gaps", ["x3", "x4"], 20),
    ],
)
def test_noise_that_is_tied_to_the_predictors_is_not_taken_for_one(design, tied, replicates):
    """The design's other noise is left out, so that the tied columns have all the error rate."""
    runs = []
    for seed in range(replicates):
        frame, useful = BESIDE_SIGNAL[design](np.random.default_rng(seed))
        runs.append(decision(frame, covariates=[*useful, *tied], bootstraps=2, seed=seed))
    assert np.mean([run.selected.drop(tied) for run in runs]) > 0.9
    assert_uniform([run.p_value[tied] for run in runs])
    assert_rate_at_most([run.selected[tied].any() for run in runs], 0.05)


@pytest.mark.parametrize("others", [0, 60], ids=["narrow", "wide"])
def test_a_score_of_many_weak_predictors_is_not_selected_beside_them_with_few_events(others):
    """With 50 events, the outcome's model takes the score and leaves out its 15 items."""
    chosen = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        items = rng.normal(size=(15, 300))
        time = np.exp(rng.normal(0.25 * items.sum(axis=0)))
        end = np.sort(time)[50]
        columns = {f"x{j}": own for j, own in enumerate(items)} | noise(others, 300, rng)
        columns["score"] = items.sum(axis=0) + 3.5 * rng.normal(size=300)
        frame = pd.DataFrame({"time": time.clip(max=end), "event": 1 * (time < end), **columns})
        chosen.append("score" in selected(frame, seed=seed))
    assert sum(chosen) <= 2


def test_a_weak_trend_is_found_nearly_as_often_as_by_least_squares_that_knows_the_model():
    ours = oracle = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(6, 400))
        log_time = 0.15 * x.sum(axis=0) + rng.normal(size=400)
        columns = {f"x{j}": own for j, own in enumerate(x)}
        frame = pd.DataFrame({"time": np.exp(log_time), "event": 1, **columns})
        ours += len(selected(frame, seed=seed))
        design = np.vstack([x, np.ones(400)]).T
        beta, squares, *_ = np.linalg.lstsq(design, log_time)
        errors = np.sqrt(squares / 393 * np.linalg.inv(design.T @ design).diagonal())
        p = np.sort(2 * stats.t.sf(np.abs(beta / errors)[:6], 393))
        oracle += np.cumprod(p * np.arange(6, 0, -1) <= 0.05).sum()  # Holm's procedure
    assert 25 < oracle < 55 and ours >= 0.85 * oracle


@pytest.mark.parametrize(
    ("effect", "useful"),
    [
        (lambda a, b: -1.2 * (a > 1.5), {"a"}),
        (lambda a, b: 0.8 * (np.abs(a) < 0.5), {"a"}),
        (lambda a, b: -0.25 * a**2, {"a"}),
        (lambda a, b: 0.4 * a * b, {"a", "b"}),
        (lambda a, b: 0.4 * np.sign(a * b), {"a", "b"}),
    ],
    ids=["threshold", "middle stretch", "U", "product", "exclusive or"],
)
def test_effects_that_are_no_trend_are_found(effect, useful):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 600))
    frame = table(rng.normal(effect(a, b)), rng, a=a, b=b, **noise(3, 600, rng))
    assert selected(frame) == useful


def test_a_category_is_found_by_one_level_and_not_by_having_many():
    rng = np.random.default_rng(0)
    stage = rng.choice(list("abcde"), 500)
    ward = rng.choice([f"ward {k}" for k in range(25)], 500)
    frame = table(rng.normal(-0.7 * (stage == "c")), rng, stage=stage, ward=ward)
    assert selected(frame) == {"stage"}


def test_near_copies_are_selected_as_a_group_though_neither_adds_to_the_other():
    rng = np.random.default_rng(0)
    hidden = rng.normal(size=400)
    left, right = hidden + 0.03 * rng.normal(size=(2, 400))
    frame = table(rng.normal(0.4 * hidden), rng, left=left, right=right, **noise(2, 400, rng))
    found = decision(frame)
    twins = found.loc[["left", "right"]]
    assert list(found.index[found.selected]) == ["left", "right"] and twins.as_group.all()
    assert (twins.p_adjusted > 0.05).all() and (twins.group_p_adjusted < 0.01).all()


def test_hospital_level_columns_are_judged_by_the_number_of_hospitals():
    """The hospitals differ so much that a test of patients would select most of the noise."""
    runs = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        cluster = np.arange(360) // 12
        beds, quality = rng.normal(size=(2, 30))[:, cluster]
        shared = {name: own[cluster] for name, own in noise(4, 30, rng).items()}
        log_time = rng.normal(0.9 * beds + 0.6 * quality, 0.5)
        runs.append(decision(table(log_time, rng, cluster=cluster, beds=beds, **shared), seed=seed))
    assert all(run.selected["beds"] for run in runs)
    assert_uniform([run.p_value.drop("beds") for run in runs])
    assert_rate_at_most([run.selected.drop("beds").any() for run in runs], 0.05)


@pytest.mark.parametrize(("event", "rival"), [("relapse", "death"), ("death", "relapse")])
def test_with_competing_events_only_the_cause_s_own_predictor_is_found(event, rival):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2, 600))
    times = rng.exponential(np.vstack([np.exp(-0.7 * x), np.full(600, 3)]))
    ends = np.array(["relapse", "death", "censored"])[times.argmin(axis=0)]
    columns = {"time": times.min(axis=0), "event": ends, "of_relapse": x[0], "of_death": x[1]}
    frame = pd.DataFrame(columns | noise(2, 600, rng))
    assert selected(frame, event_value=event, competing=[rival]) == {f"of_{event}"}


def test_with_delayed_entry_a_column_that_only_tells_of_entry_is_not_found():
    """The hazard rises steeply, so those who enter late die soon after, yet at a late time."""
    rng = np.random.default_rng(0)
    x, late = rng.normal(size=(2, 1000))
    time = rng.weibull(3, 1000) * np.exp(-0.2 * x)
    entry = stats.norm.cdf(late + 0.7 * rng.normal(size=1000))
    frame = pd.DataFrame({"time": time, "event": 1, "entry": entry, "x": x, "late": late})
    frame = frame[time > entry]
    assert selected(frame, entry="entry") == {"x"}
    assert selected(frame.drop(columns="entry")) == {"x", "late"}


def test_with_intervals_a_column_that_only_tells_of_the_visits_is_not_found():
    rng = np.random.default_rng(0)
    x, seldom = rng.normal(size=600), rng.integers(2, size=600)
    gap = np.where(seldom, 1.0, 0.2)
    upper = gap * np.ceil(np.exp(rng.normal(0.5 + 0.3 * x, 0.5)) / gap)
    columns = {"time": upper.round(1), "lower": (upper - gap).round(1), "x": x, "seldom": seldom}
    frame = pd.DataFrame(columns).assign(event=1)
    assert selected(frame, time_lower="lower") == {"x"}
    assert selected(frame.drop(columns="lower")) == {"x", "seldom"}


def test_the_multipliers_give_the_scores_their_correlation():
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(2, 1000))
    directions = np.array([first, 0.8 * first + 0.6 * second])
    draws = Multipliers(1000, 4000, rng).null(directions, independent=False)
    assert stats.kstest(draws[1], "norm").pvalue > RARELY
    assert np.corrcoef(draws)[0, 1] == pytest.approx(0.8, abs=0.07)  # 256 multipliers


def test_the_chi_squared_tail_is_right_where_the_probability_underflows():
    moderate, huge = np.array([0.0, 0.5, 10, 200]), np.array([3000.0])
    for freedom in (1, 2, 7):
        expected = stats.chi2.logsf(moderate, freedom)
        assert log_chi_squared_tail(freedom, moderate) == pytest.approx(expected)
    assert log_chi_squared_tail(4, huge) == pytest.approx(np.log1p(huge / 2) - huge / 2, abs=0.01)


def test_tests_are_combined_by_their_weighted_harmonic_mean():
    first, second = np.array([0.001, 0.5, 1.0]), np.array([0.4, 0.02, 1.0])
    expected = stats.norm.isf(1 / (0.75 / first + 0.25 / second) / 2)
    parts = [(0.6, np.log(first)), (0.2, np.log(second)), (0.2, None)]
    assert combined(parts, 2) == pytest.approx(expected, abs=1e-9)


def test_a_combination_is_finite_and_never_negative():
    assert combined([(1.0, None)], 2).tolist() == [0, 0, 0]
    tiny, above_one = combined([(1.0, np.array([-5000.0, np.log(3)]))], 1)
    assert stats.norm.logsf(tiny) + np.log(2) == pytest.approx(-5000) and above_one == 0


def test_each_step_down_drops_the_variables_that_passed_from_the_maximum():
    statistics = np.array(
        [
            [2.0, 5.0, 0.5, 1.9],  # observed
            [0.0, 6.0, 0.0, 0.0],
            [0.0, 3.0, 0.0, 0.0],
            [2.5, 0.0, 0.6, 0.0],
            [2.0, 0.0, 0.7, 0.0],
            [0.0, 0.0, 0.8, 0.0],
            [0.0, 4.0, 0.9, 0.0],
        ]
    )
    # The last has no null above it, but may not pass before the first, which is stronger.
    assert adjusted_p_values(statistics, STEP_DOWN) * 7 == pytest.approx([3, 2, 5, 3])


def test_for_independent_statistics_the_step_down_is_holm_s_with_sidak_s_correction():
    p = np.array([0.03, 0.002, 0.4, 0.011])
    null = np.abs(np.random.default_rng(0).normal(size=(100_000, 4)))
    statistics = np.vstack([stats.norm.isf(p / 2), null])
    expected = 1 - (1 - p) ** [2, 4, 1, 3]
    assert adjusted_p_values(statistics, STEP_DOWN) == pytest.approx(expected, rel=0.1)
    copies = np.tile(statistics[:, :1], 4)  # and copies of one statistic cost nothing
    assert adjusted_p_values(copies, STEP_DOWN) == pytest.approx([0.03] * 4, rel=0.1)


def test_the_drawn_limit_separates_those_that_pass_from_the_rest():
    rng = np.random.default_rng(0)
    for _ in range(200):
        statistics = np.abs(rng.normal(size=(100, 4)))
        statistics[0] += rng.uniform(0, 3)
        limit = null_band(statistics, STEP_DOWN, 0.05).limit
        assert (assess(statistics, STEP_DOWN, 0.05).passed == (statistics[0] > limit)).all()
