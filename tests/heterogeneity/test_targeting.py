import numpy as np
import pytest

from riaft_dist.heterogeneity.policy import learn_rule
from riaft_dist.heterogeneity.targeting import (
    FoldPredictions,
    rule_gain,
    sequential_folds,
    variation,
)
from tests.cohorts import prepared, trial


def test_the_rule_finds_who_should_get_which_arm_and_asks_nothing_needless():
    cohort, _ = prepared(trial())
    age, stage = (cohort.values[:, cohort.names.index(name)] for name in ("age", "stage"))
    late = stage == cohort.levels[cohort.names.index("stage")].index("late")
    benefits = np.array([np.zeros(600), np.where(late, 2, -1), (60 - age) / 30])
    leaves = learn_rule(cohort, benefits, np.arange(600) % 2 == 0)
    ruled = np.select([leaf.inside for leaf in leaves], [leaf.arm for leaf in leaves])
    assert len(leaves) == 3 and (ruled == benefits.argmax(axis=0)).mean() > 0.95
    assert "stage = late" in [leaf.rule for leaf in leaves]
    (leaf,) = learn_rule(cohort, np.array([np.zeros(600), age]), np.ones(600, bool))
    assert (leaf.rule, leaf.arm) == ("all patients", 1)


def test_the_verdicts_recover_a_known_difference_and_keep_their_level():
    rng, rejected = np.random.default_rng(0), []
    for step in [0.0] * 400 + [1.0]:
        high = rng.random(3000) < 0.5
        scores = rng.normal(size=(2, 3000)) + 5 * high
        scores[1] += 0.2 + step * (high - 0.5)
        lessons = [FoldPredictions(np.arange(3000), np.array([0 * high, 1.0 * high]), 1 * high, 1)]
        rejected.append(variation(lessons, scores, np.ones(3000)).p_value <= 0.05)
    assert 0.025 < np.mean(rejected[:-1]) < 0.08
    assert variation(lessons, scores, np.ones(3000)).estimate == pytest.approx(1, abs=0.15)
    assert rule_gain(lessons, scores, np.ones(3000)).estimate == pytest.approx(0.15, abs=0.05)


def test_a_weighted_sample_gives_the_populations_gain():
    high = np.arange(1000) < 500
    scores = np.array([0 * high, 2.0 * high - 1])
    folds = [FoldPredictions(np.arange(1000), scores, 1 * high, 0)]
    assert rule_gain(folds, scores, np.where(high, 1, 4)).estimate == pytest.approx(0.2)


def test_every_batch_has_its_share_of_each_arm():
    arm = np.repeat([0, 1], [120, 24])
    batches = sequential_folds(arm, np.random.default_rng(0))
    assert np.bincount(batches[arm == 1]).tolist() == [8, 4, 4, 4, 4]
