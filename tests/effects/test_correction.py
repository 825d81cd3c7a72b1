"""The arms' sums and their correction, against plain weighted means and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

from riaft_dist.effects.correction import ArmSums, PopulationMeans
from riaft_dist.effects.populations import populations_of
from riaft_dist.survival.kinds import OutcomeKind
from tests.cohorts import planned, trial

TIMES = np.array([1.0, 2.0])
N_DRAWS = 200
ONE_CAUSE, TWO_CAUSES = OutcomeKind(), OutcomeKind(competing=True)


def ordinary(rate):
    """Survival and RMST under constant hazards: (scales, times, patients)."""
    survival = np.exp(-rate * TIMES[:, None])
    return np.array([survival, (1 - survival) / rate])


def competing(rate, rival=0.2):
    """The same on the five scales of competing events."""
    survival, rmst = ordinary(rate + rival)
    share = rate / (rate + rival)
    lost = TIMES[:, None] - rmst
    return np.array(
        [share * (1 - survival), share * lost, (1 - share) * (1 - survival), survival, rmst]
    )


def as_draws(curves, count=N_DRAWS):
    """Draws that all have these curves: (scales, draws, times, patients)."""
    return curves[:, None].repeat(count, axis=1).astype("f4")


def corrected(kind, curves, members, given, pseudo, weights, n_draws=N_DRAWS, cases=1):
    """One population's means, from patients who are added in two blocks."""
    rng = np.random.default_rng(0)
    sums = ArmSums(kind, 1, TIMES, n_draws)
    for block in np.array_split(np.arange(members.size), 2):
        own = block[given[block]]
        sums.add_model(as_draws(curves[..., block], n_draws), members[block, None])
        draws = as_draws(curves[..., own], n_draws)
        bootstrap = rng.standard_exponential((n_draws, own.size), "f4")
        sums.add_given(draws, pseudo[..., own], weights[own, None], bootstrap)
    return sums.corrected(2.0, np.array([cases] * len(kind.cause_prefixes) + [1]), rng)


def test_the_models_means_are_weighted_means_over_all_blocks():
    rng = np.random.default_rng(0)
    curves = rng.random((2, 5, 2, 30), "f4")
    members = rng.uniform(0, 3, (30, 4))
    sums = ArmSums(ONE_CAUSE, 4, TIMES, 5)
    for block in np.s_[:7, 7:]:
        sums.add_model(curves[..., block], members[block])
    expected = [np.average(curves, axis=-1, weights=own).swapaxes(1, 2) for own in members.T]
    assert_allclose(sums.model_means(), expected, rtol=1e-5)


def test_the_correction_adds_the_log_odds_that_the_model_misses_in_the_arm():
    """Those given the arm are all alike, so that the bootstrap changes nothing."""
    given = np.arange(40_000) % 2 == 0
    members = np.linspace(0.2, 3, 40_000)
    curves = ordinary(np.where(given, 0.3, 0.9))
    pseudo = ordinary(np.full(40_000, 0.5))
    found = corrected(ONE_CAUSE, curves, members, given, pseudo, members)
    unit = np.array([np.ones(2), TIMES])
    model = np.average(curves, axis=-1, weights=members)
    log_odds = logit(model / unit) + logit(pseudo[..., 0] / unit) - logit(curves[..., 0] / unit)
    assert_allclose(found.points[0], np.dstack([unit * expit(log_odds)] * N_DRAWS), rtol=1e-3)


@pytest.mark.parametrize(("kind", "curves_of"), [(ONE_CAUSE, ordinary), (TWO_CAUSES, competing)])
@pytest.mark.parametrize("right", ["model", "weights", "neither"])
def test_a_right_model_or_right_weights_give_a_weighted_populations_mean(kind, curves_of, right):
    """The sick get the arm more often, and count for less in the population."""
    sick = np.arange(2000) < 1000
    propensity = np.where(sick, 0.8, 0.3)
    given = np.arange(2000) % 10 < 10 * propensity
    members = np.where(sick, 0.5, 1.7)
    true = curves_of(np.where(sick, 0.9, 0.2))
    curves = true if right == "model" else curves_of(np.where(sick, 0.3, 0.4))
    weights = members / propensity if right == "weights" else np.ones(2000)
    found = corrected(kind, curves, members, given, true, weights).points[0]
    errors = np.abs(found.mean(axis=-1) - np.average(true, axis=-1, weights=members))
    assert errors.max() > 0.1 if right == "neither" else errors.max() < 0.003
    if kind is TWO_CAUSES:
        assert_allclose(found[[0, 2, 3]].sum(axis=0), 1)


@pytest.mark.parametrize("weight", [1, 0.01, 7.5])
@pytest.mark.parametrize("events", [0, 6])
def test_with_equal_weights_of_any_size_the_limits_are_jeffreyss(weight, events):
    curves = ordinary(np.full(20, 0.3))
    pseudo = np.array([np.ones(2), TIMES])[..., None] * (np.arange(20) >= events)
    weights = np.full(20, weight, float)
    found = corrected(ONE_CAUSE, curves, weights, np.ones(20, bool), pseudo, weights, 4000)
    jeffreys = stats.beta(20 - events + 0.5, events + 0.5)
    assert stats.kstest(found.draws[0, 0, -1], jeffreys.cdf).pvalue > 0.01
    assert found.points[0, 0, -1].mean() == pytest.approx(1 - events / 20, abs=0.005)


def test_before_any_event_the_limits_do_not_rest_on_a_ratio_of_two_tiny_risks():
    given = np.arange(200) < 100
    curves = ordinary(np.where(given, 1e-6, 1e-3))
    pseudo = np.array([np.ones(2), TIMES])[..., None] * np.ones(200)
    found = corrected(ONE_CAUSE, curves, np.ones(200), given, pseudo, np.ones(200), 2000)
    risks = 1 - found.draws[0, 0, -1]
    assert np.quantile(risks, 0.975) == pytest.approx(stats.beta(0.5, 100.5).ppf(0.975), rel=0.4)


def test_half_a_case_of_a_case_cohort_sample_counts_as_a_case_does():
    """Ten cases stand for themselves, and 90 controls for 100 patients each."""
    case = np.arange(100) < 10
    weights = np.where(case, 1.0, 100)
    pseudo = np.array([np.ones(2), TIMES])[..., None] * ~case
    curves = ordinary(np.full(100, 0.001))
    everyone = np.ones(100, bool)
    found = corrected(ONE_CAUSE, curves, weights, everyone, pseudo, weights, 2000, cases=0.01)
    assert 1 - found.draws[0, 0, -1].mean() == pytest.approx(10.5 / 9010, rel=0.05)


def test_unequal_weights_give_the_standard_error_of_a_weighted_mean():
    rng = np.random.default_rng(1)
    weights = rng.gamma(1, size=1500)
    alive = rng.random(1500) < 0.6
    pseudo = np.array([np.ones(2), TIMES])[..., None] * alive
    curves = ordinary(np.full(1500, 0.3))
    found = corrected(ONE_CAUSE, curves, weights, np.ones(1500, bool), pseudo, weights, 1000)
    mean = np.average(alive, weights=weights)
    sandwich = np.linalg.norm(weights * (alive - mean)) / weights.sum()
    assert found.draws[0, 0, -1].std() == pytest.approx(sandwich, rel=0.07)


def test_populations_are_corrected_each_with_its_own_weights():
    """Women mostly get `new`, and the model knows neither of sex nor of the arm."""
    place = np.arange(1200)
    new = place // 2 % 4 < np.where(place % 2, 3, 1)
    frame = trial(1200).assign(sex=np.where(place % 2, "f", "m"), drug=np.where(new, "new", "old"))
    _, cohort, _ = planned(frame.assign(w=np.where(place % 2, 0.4, 2.5)), "effects", weights="w")
    woman = cohort.rows % 2 == 1
    chance = np.where(woman, 0.75, 0.25)
    true = np.array([ordinary(np.where(woman, rate, 0.5)) for rate in (0.1, 1.0)])
    pseudo = np.where(cohort.arm == 0, *true)
    found = populations_of(cohort, np.column_stack([chance, 1 - chance]))
    populations = [found["ate"], found["given 0"], found["ate"].within(cohort.arm == 0)]

    rng = np.random.default_rng(0)
    bootstrap = rng.standard_exponential((N_DRAWS, cohort.size), "f4")
    means = PopulationMeans(cohort, populations, TIMES, np.s_[:], N_DRAWS)
    for arm in range(2):
        for given in (True, False):
            patients = np.flatnonzero((cohort.arm == arm) == given)
            curves = as_draws(ordinary(np.full(patients.size, 0.4)))
            means.add(arm, patients, curves, pseudo if given else None, bootstrap[:, patients])
    found = means.corrected(2.0, rng).points.mean(axis=-1)
    weight = cohort.weights
    assert_allclose(found[0], np.average(true, axis=-1, weights=weight), atol=0.003)
    assert_allclose(found[1], np.average(true, axis=-1, weights=weight * chance), atol=0.003)
    assert np.isnan(found[2, 1]).all() and not np.isnan(found[2, 0]).any()  # none was given `old`
