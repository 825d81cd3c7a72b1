import numpy as np
import pytest

from riaft_dist import InputError, estimate_effects
from riaft_dist.base.configuration import make_settings
from riaft_dist.confounding.scenarios import read_scenarios
from riaft_dist.confounding.tipping import crossing
from tests.cohorts import ROLES, trial

ARMS = ("placebo", "A", "B:1")


def test_an_arms_value_has_the_opposite_sign_in_the_reverse_pairs():
    (scenario,) = read_scenarios(["a=0.2"], ARMS, [])
    assert scenario.name == "A=0.2" and scenario.fixed
    np.testing.assert_allclose(scenario.at(0.9), [[0, -0.2, 0], [0.2, 0, 0.2], [0, -0.2, 0]])


def test_grids_are_crossed_and_a_range_is_drawn_from():
    warnings = []
    found = read_scenarios(["A:placebo=0,0.1", "B:1:A=0.4..0"], ARMS, warnings)
    assert [s.name for s in found] == [f"A:placebo={c}; B:1:A=0..0.4" for c in (0, 0.1)]
    np.testing.assert_allclose(found[1].at(0.25), [[0, 0, 0], [0.1, 0, 0], [0, 0.1, 0]])
    assert "'placebo:A'" in warnings[0] and not found[0].fixed


def test_python_may_give_a_mapping():
    given = {"A": 0.2, ("B", "A"): (0, 0.4), "B": np.array([0, 0.5])}
    clauses = make_settings(ROLES | {"confounding": given}).confounding
    assert clauses == ("A=0.2", "B:A=0..0.4", "B=0.0,0.5")


@pytest.mark.parametrize(
    ("clauses", "message"),
    [
        (["C=1"], "one or two of the arms"),
        (["A:A=1"], "one or two of the arms"),
        (["0.2"], "one or two of the arms"),
        (["A=big"], "'big' is no number"),
        (["A=nan"], "within ±10"),
        (["A=1", "a=2"], "twice"),
        ([f"{arm}={','.join(str(v / 10) for v in range(11))}" for arm in ARMS], "1,331"),
    ],
)
def test_a_bad_clause_is_refused_with_its_cause(clauses, message):
    with pytest.raises(InputError, match=message):
        read_scenarios(clauses, ARMS, [])


def test_other_commands_do_not_ignore_the_option():
    with pytest.raises(InputError, match="riaft sensitivity"):
        estimate_effects(trial(), **ROLES, confounding="new=0.2")


def test_the_crossing_nearest_to_no_confounding_counts():
    x = np.array([-2.0, -1, 0, 1])
    assert crossing(x, np.array([-1.0, 1, 1, -3])) == 0.25
    assert np.isnan(crossing(x, np.ones(4)))
