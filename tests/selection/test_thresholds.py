import numpy as np
import pytest

from riaft_dist.selection.null import Procedure, accumulate, decide
from riaft_dist.selection.thresholds import adjusted_p_values, assess, local_p_values, null_band

# Observed, then four permutations. The second variable's null is wide, and the third is unused.
IMPORTANCE = np.array([[3, 30, 0], [1, 10, 0], [2, 40, 0], [1, 20, 0], [2, 30, 0]], float)


def test_p_values_by_hand():
    np.testing.assert_allclose(local_p_values(IMPORTANCE), [1 / 5, 3 / 5, 1])
    np.testing.assert_allclose(adjusted_p_values(IMPORTANCE, "global-max"), [1, 3 / 5, 1])
    np.testing.assert_allclose(adjusted_p_values(IMPORTANCE, "global-se"), [1 / 5, 3 / 5, 1])
    np.testing.assert_allclose(adjusted_p_values(IMPORTANCE, "max-t"), [1 / 5, 3 / 5, 1])


def test_global_se_is_the_smallest_band_that_covers_the_null():
    rng = np.random.default_rng(0)
    null = rng.gamma(2, size=(99, 200)) * rng.uniform(1, 9, 200)
    observed = null.mean(0) + np.linspace(0, 12, 200) * null.std(0)
    width = next(
        c
        for c in np.arange(0, 12, 0.001)
        if (null <= null.mean(0) + c * null.std(0)).all(1).sum() >= 95
    )
    passed = assess(np.vstack([observed, null]), "global-se", 0.05).passed
    np.testing.assert_array_equal(passed, observed > null.mean(0) + width * null.std(0))
    assert 0 < passed.sum() < 200


@pytest.mark.parametrize("threshold", ["max-t", "global-max"])
def test_without_signal_anything_is_selected_at_the_rate_alpha(threshold):
    """Each of 40 exchangeable rows takes its turn as the observed one."""
    rng = np.random.default_rng(1)
    rows = rng.gamma(0.5, size=(40, 6)) * [1, 1, 2, 2, 3, 3]
    hits = [assess(np.roll(rows, -i, axis=0), threshold, 0.05).passed.any() for i in range(40)]
    assert sum(hits) == 2


@pytest.mark.parametrize("threshold", ["local", "max-t", "global-max", "global-se"])
def test_the_plotted_threshold_gives_the_decision(threshold):
    importance = np.random.default_rng(2).gamma(2, size=(101, 300))
    importance[0] = np.linspace(0, 25, 300)
    passed = assess(importance, threshold, 0.05).passed
    np.testing.assert_array_equal(
        importance[0] > null_band(importance, threshold, 0.05).limit, passed
    )
    assert 0 < passed.sum() < 300


def fits(observed):
    """One imputation with 19 permutations, whose VIPs are a tenth of its contributions."""
    contribution = np.vstack([observed, np.linspace([1, 1], [2, 2], 19)])
    return np.stack([contribution, contribution / 10], axis=1)


@pytest.mark.parametrize(
    ("decision", "pi", "selected"),
    [("pooled", 0.1, [True, False]), ("vote", 0.1, [True, True]), ("vote", 0.11, [True, False])],
)
def test_pooling_against_voting(decision, pi, selected):
    procedure, null = Procedure("contribution", "local", 0.05, decision, pi), None
    for observed in [[5, 3]] + [[5, 1]] * 9:
        null = accumulate(procedure, null, fits(observed))
    columns = decide(procedure, null)
    assert list(columns.selected) == selected
    np.testing.assert_allclose(columns.frequency, [1, 0.1])
    np.testing.assert_allclose(columns.importance, [5, 1.2])
    np.testing.assert_allclose(columns.vip, [0.5, 0.12])
