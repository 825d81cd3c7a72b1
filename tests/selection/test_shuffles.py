import itertools

import numpy as np
import pytest
from scipy import stats

from riaft_dist.executors.context import in_this_process
from riaft_dist.selection.between_clusters import FreedmanLaneTest
from riaft_dist.selection.calls import run_selection
from riaft_dist.selection.shuffles import Shuffle
from riaft_dist.selection.stage import SelectionStage
from riaft_dist.selection.thresholds import q_values
from riaft_dist.studies.catalogue import selection_data
from tests.cohorts import planned

ROLES = {"time": "time", "event": "event", "treatment": None}
DECOYS = {"importance": "contribution", "permutations": 39, "chains": 2}


def design(name, seed=0, change=lambda frame: frame, **options):
    frame = change(selection_data(name, seed)[0])
    cluster = "cluster" if "cluster" in frame else None
    return planned(frame, "select", **ROLES, **DECOYS, cluster=cluster, **options)[:2]


def stage_of(plan, cohort):
    return SelectionStage.of(plan, plan.selection, cohort)


def test_the_swaps_draw_from_the_enumerated_law():
    rng = np.random.default_rng(0)
    features, pulls = rng.normal(size=(2, 4, 2)).astype("f4")
    shuffle = Shuffle(np.arange(4), np.array([0, 4]), features, pulls / 2, False)
    orders = list(itertools.permutations(range(4)))
    chances = np.exp([(features[list(order)] * pulls / 2).sum() for order in orders], dtype=float)
    counts = np.bincount([orders.index(tuple(shuffle.draw(4, rng))) for _ in range(6000)])
    assert stats.chisquare(counts, 6000 * chances / chances.sum()).pvalue > 0.001


def test_a_decoy_keeps_its_ties_to_the_others_and_its_cluster_but_is_new():
    stage = stage_of(*design("tangled"))
    real, cluster = stage.observed_codes.astype(float), stage.cohort.cluster
    draws = np.array([stage.decoys.codes(stage.observed_codes, 1, p) for p in range(10)])
    for j, partner in ((2, np.abs(real[0] - 50)), (3, real[1]), (4, real[0]), (6, real[0])):
        decoys = draws[:, len(real) + j].astype(float)
        kept = np.mean([np.corrcoef(decoy, partner)[0, 1] for decoy in decoys])
        assert kept == pytest.approx(np.corrcoef(real[j], partner)[0, 1], abs=0.06)
        assert np.corrcoef(decoys[0], real[j])[0, 1] < 0.65
        np.testing.assert_array_equal(
            np.bincount(cluster, decoys[0]), np.bincount(cluster, real[j])
        )


def test_a_total_is_grouped_with_its_parts_and_a_band_with_its_number():
    def more(frame):
        return frame.assign(total=frame.x5 + frame.x6, band=np.where(frame.x7 > 0, "high", "low"))

    assert stage_of(*design("correlated", change=more)).groups == [(4, 5, 12), (6, 13)]


def test_twins_are_selected_as_a_group():
    decision = run_selection(in_this_process(), *design("twins")).decision
    assert (
        np.flatnonzero(decision.selected).tolist()
        == np.flatnonzero(decision.as_group).tolist()
        == [0, 1]
    )


def test_noise_beside_a_sharp_signal_has_honest_p_values_unlike_under_the_outcomes_null():
    def small(null):
        runs = (design("signal-sharp", seed, null=null) for seed in range(4))
        decisions = [run_selection(in_this_process(), *run).decision for run in runs]
        assert all(decision.selected[:2].all() for decision in decisions)
        return np.mean([decision.p_value[2:] for decision in decisions])

    assert small("outcome") < 0.35 < small("conditional") < 0.65


def test_the_added_fit_is_proportional_to_the_squared_t_of_a_regression():
    rng = np.random.default_rng(1)
    x, y = np.vstack([np.ones(30), rng.normal(size=(2, 30))]), rng.normal(size=30)
    beta, (squares,), *_ = np.linalg.lstsq(x.T, y)
    squared_t = beta[2] ** 2 / (squares / 27 * np.linalg.inv(x @ x.T)[2, 2])
    test = FreedmanLaneTest(y, x[:2], x[2:], x[:0])
    assert test.share(np.arange(30)) == pytest.approx(squared_t * test.residual.var() / 30)


def test_q_values_are_benjamini_and_hochbergs_where_the_null_is_known():
    rng = np.random.default_rng(2)
    importance = np.vstack([[3.2, 2.6, 2.5, 1, 0, -1], rng.normal(size=(50_000, 6))])
    expected = stats.false_discovery_control(stats.norm.sf(importance[0]))
    np.testing.assert_allclose(q_values(importance), expected, rtol=0.2)
