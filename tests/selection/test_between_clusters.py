import numpy as np
import pytest

from riaft_dist import select_variables
from riaft_dist.data.cluster_level import cluster_level
from riaft_dist.data.imputation import impute
from tests.cohorts import ROLES, hospitals, planned, prepared

FRAME = hospitals(count=40, size=15)[0]


def with_gaps():
    """Some patients lack their hospital's values, and two hospitals lack them altogether."""
    gaps = (np.arange(len(FRAME)) % 7 == 0) | FRAME.site.isin(["H3", "H4"])
    return FRAME.assign(beds=FRAME.beds.mask(gaps), teaching=FRAME.teaching.mask(gaps))


def test_a_hospital_level_predictor_is_found_beside_a_patients(store):
    options = {"bootstraps": 2, "permutations": 39, "tracking_uri": store}
    table = select_variables(with_gaps(), **ROLES, **options).selection.set_index("variable")
    assert set(table.index[table.selected]) == {"beds", "age"}
    assert set(table.index[table.level == "cluster"]) == {"beds", "teaching"}
    assert set(table.index[table.level == "patient"]) == {"age", "sex"}


@pytest.mark.parametrize("see_outcome", [False, True])
def test_a_cluster_gets_one_imputed_value_and_keeps_its_own(see_outcome):
    cohort, _ = prepared(with_gaps())
    shared, rows = cluster_level(cohort), np.arange(cohort.size)
    values = impute(cohort, rows, rows, see_outcome, np.random.default_rng(0))[:, shared]
    for cluster in range(40):
        assert len(np.unique(values[cohort.cluster == cluster], axis=0)) == 1
    seen = ~np.isnan(cohort.values[:, shared])
    assert np.isfinite(values).all() and (values[seen] == cohort.values[:, shared][seen]).all()


def test_one_patient_who_differs_makes_it_a_patient_level_column():
    frame = FRAME.copy()
    frame.loc[0, "beds"] += 1
    cohort, _ = prepared(frame)
    assert np.array(cohort.names)[cluster_level(cohort)].tolist() == ["teaching"]


@pytest.mark.parametrize(
    ("count", "options", "warning"),
    [(8, {}, "8 are too few to tell"), (40, {"preset": "paper"}, "properly"), (40, {}, None)],
)
def test_a_test_that_says_little_is_warned_of(count, options, warning):
    *_, warnings = planned(hospitals(count)[0], "select", **options)
    assert [warning in text for text in warnings if "'beds'" in text] == [True] * bool(warning)
