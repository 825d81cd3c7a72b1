import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from riaft_dist.base.text import printed
from riaft_dist.heterogeneity.fit_the_fit import find_modifiers
from riaft_dist.heterogeneity.intrees import Condition, prune
from riaft_dist.heterogeneity.search import search
from riaft_dist.heterogeneity.tree import (
    Criterion,
    Node,
    members,
    path_to,
    shortest_between,
    supported,
    wording,
)
from riaft_dist.sampler.rules import make_rules
from tests.cohorts import prepared, trial
from tests.truth import assert_recovers, true_effect

FRAME = trial(1500).assign(age=lambda frame: frame.age.round())


def found(frame, effect):
    cohort, _ = prepared(frame)
    rules = make_rules(cohort.values, [len(levels) for levels in cohort.levels])
    codes, rng = rules.encode(cohort.values), np.random.default_rng(0)
    tree, findings = search(cohort, rules, codes, np.asarray(effect, float)[cohort.rows], rng)
    inside = members(tree, codes)[:, np.argsort(cohort.rows)]
    return {wording(path_to(tree, i)): rows for i, rows in enumerate(inside)}, findings


@pytest.mark.parametrize("extra_columns", [0, 30])
def test_an_interaction_comes_back_in_the_users_terms(extra_columns):
    rng = np.random.default_rng(1)
    frame = FRAME.assign(**{f"z{i}": rng.normal(size=1500) for i in range(extra_columns)})
    young, extreme = FRAME.age <= 62, FRAME.stage != "late"
    nodes, findings = found(frame, young * (1 + extreme) + rng.normal(0, 0.03, 1500))
    assert set(nodes) == {
        "all patients",
        "age <= 62",
        "age <= 62 and stage = late",
        "age <= 62 and stage in {early, middle}",
        "age > 62",
    }
    np.testing.assert_array_equal(nodes["age <= 62 and stage = late"], young & ~extreme)
    assert [step.variable for step in findings.modifiers] == ["age", "stage"]
    assert findings.interactions[0].variables == ["age", "stage"]
    assert findings.rules[0].rule in nodes


@pytest.mark.parametrize("spread", [0, 1])
def test_an_effect_that_no_covariate_explains_gives_no_tree(spread):
    nodes, _ = found(FRAME, np.random.default_rng(2).normal(0.4, spread, 1500))
    assert list(nodes) == ["all patients"]


def test_dropping_the_laggards_early_finds_the_same_modifiers():
    x = np.random.default_rng(3).integers(8, size=(600, 10))
    effect = x[:, 7] + 3.0 * (x[:, 2] > 3) + 0.5 * x[:, 4] * (x[:, 7] > 3)
    raced, whole = (find_modifiers(x, effect - effect.mean(), 1, race) for race in (True, False))
    assert raced == pytest.approx(whole)
    assert list(raced) == [7, 2, 4]


def test_pruning_drops_only_the_idle_condition():
    x = np.random.default_rng(0).integers(10, size=(2000, 3))
    needed = Condition(0, 4, True), Condition(2, 6, False)
    effect = (x[:, 0] <= 4) * (x[:, 2] > 6) * 1.0
    assert prune([(needed[0], Condition(1, 3, True), needed[1]), needed], x, effect) == {needed: 2}


def test_only_splits_that_the_draws_support_are_kept():
    tree = [Node(parent) for parent in (-1, 0, 1, 1, 0, 4, 4)]

    def kept(*means):
        return supported(tree, np.random.default_rng(0).normal(means, 1, (2000, 7)).T, 0.05)

    assert kept(0, 1, 0, 1, 0, 0, 2) == [0]
    assert kept(0, 4, 0, 1, 0, 0, 2) == [0, 1, 4]
    assert kept(0, 0, 0, 0, 0, -4, 0) == [0, 1, 4, 5, 6]


def test_a_rule_names_each_variable_once():
    path = [Criterion("a", at_most=9), Criterion("b", levels=("x", "y")), Criterion("a", above=0)]
    assert wording([*path, Criterion("b", levels=("y", "z"))]) == "0 < a <= 9 and b = y"


@given(st.floats(-1e9, 1e9), st.floats(1e-6, 1e3))
def test_a_printed_bound_divides_the_data_as_the_cutpoint_does(low, gap):
    assert low <= float(printed(shortest_between(low, low + gap))) < low + gap


def test_bounds_are_short():
    cases = {(64, 65): 64, (1.234, 1.31): 1.3, (-0.02, 0.01): 0, (95, 130): 100}
    assert {pair: shortest_between(*pair) for pair in cases} == cases


def test_subgroups_name_the_modifier(whole):
    table = whole.subgroups
    everyone = table[table.rule == "all patients"]
    assert table.rule[0] == "all patients" and set(everyone.n) == {1199}
    limits = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(everyone[limits], whole.ate.query("estimand == 'ate'")[limits])

    new = "treatment == 'new' and reference == 'placebo' and scale == 'log_time'"
    nodes, iste = table.query(new).set_index("rule"), whole.iste.query(new)
    women = (trial(1200).sex == "f").to_numpy()[iste.row]
    assert nodes.n["sex = f"] == women.sum() and nodes.n[nodes.leaf].sum() == 1199
    assert nodes.estimate["sex = f"] == pytest.approx(iste.estimate[women].mean())
    assert nodes.lower["sex = f"] < 1 < nodes.upper["sex = f"]
    truth = true_effect(trial(1200).drop(4), "new", "placebo", "log_time", women)
    assert_recovers(nodes.loc["sex = f"], truth)
    # Draws are averaged first, so a subgroup is known better than its patients are.
    assert nodes.lower["sex = f"] > iste.lower[women].mean()
