"""The patients and the codes of each data set of a stage."""

import numpy as np
import pytest

from riaft_dist.model.stage import ModelStage
from riaft_dist.selection.stage import SelectionStage
from tests.cohorts import planned, trial

GAPS = trial(200, gaps=True)


def stage_of(kind, **options):
    plan, cohort, _ = planned(GAPS, **options)
    return kind.of(plan, plan.selection, cohort)


def data_set(stage, number):
    return stage.data_set(number, stage.impute(number))


def test_a_pooled_test_carries_one_permutation_through_all_resamples():
    stage = stage_of(SelectionStage, selection_rows="resampled")
    first, second = data_set(stage, 0), data_set(stage, 1)
    assert (first.rows != second.rows).any()
    pairs = {
        pair for d in (first, second) for pair in zip(d.rows, stage.outcome_rows(d, 5), strict=True)
    }
    patients, donors = np.array(list(pairs)).T
    assert (
        len(set(patients)) == len(set(donors)) == len(pairs) and (patients != donors).mean() > 0.8
    )
    np.testing.assert_array_equal(stage.cohort.cluster[patients], stage.cohort.cluster[donors])


def test_the_paper_permutes_each_resample_across_clusters():
    stage = stage_of(SelectionStage, preset="paper")
    data = data_set(stage, 0)
    donors = stage.outcome_rows(data, 1)
    np.testing.assert_array_equal(np.sort(donors), data.rows)
    assert (stage.cohort.cluster[donors] != stage.cohort.cluster[data.rows]).mean() > 0.5


@pytest.mark.parametrize(("rows", "everyone"), [("original", True), ("resampled", False)])
def test_effects_always_have_codes_for_every_patient(rows, everyone):
    stage = stage_of(ModelStage, effects_rows=rows)
    data = data_set(stage, 0)
    assert (np.unique(data.rows).size == 200) == everyone
    np.testing.assert_array_equal(data.cohort_codes[-1], stage.cohort.arm)
    np.testing.assert_array_equal(data.codes[-1], stage.cohort.arm[data.rows])
