import numpy as np
import pytest
from scipy import integrate, stats

from riaft_dist.sampler.distributions import LogNormalDistribution
from riaft_dist.sampler.flexible.basis import LINEAR, NONLINEAR, make_basis
from riaft_dist.sampler.flexible.chain import n_components
from riaft_dist.sampler.flexible.distribution import FlexibleDistribution
from riaft_dist.sampler.flexible.time_transformation import TimeTransformation
from riaft_dist.survival.outcome import Outcome

ERRORS = np.array([[0.25, -0.9, 0.5], [0.75, 0.3, 0.5]])
KNOTS, AHEAD = np.array([0.5, 1.5, 2.4, 4]), np.array([0.4, -0.2, 0.5, 0.1])


def flexible_distribution(mean, stretch, visits=(), zero=0.0):
    def survival(log_time):
        h_of_time = log_time + np.interp(log_time, KNOTS, AHEAD)
        return ERRORS[:, 0] @ stats.norm.sf((h_of_time - mean) / stretch, ERRORS[:, 1], 0.5)

    by_row = (np.full((1, 1), float(x)) for x in (mean, stretch))
    transformation = TimeTransformation(KNOTS, np.array(visits, float), zero)
    return FlexibleDistribution(*by_row, ERRORS[None], AHEAD[None], transformation), survival


@pytest.mark.parametrize(("mean", "stretch"), [(3, 1), (-2, 0.5), (2, 0.1), (9, 0.2), (4, 6)])
def test_scales_match_numerical_integration(mean, stretch):
    distribution, survival = flexible_distribution(mean, stretch)
    log_time = integrate.quad(survival, -60, 60, points=[*KNOTS, mean], limit=200)[0] - 60
    rmst = integrate.quad(lambda t: survival(np.log(t)), 0, 21, points=[0.1, 1, 7], limit=200)[0]
    found = distribution.on_scales(21)[:, 0, 0] / [1, 1, 21]
    np.testing.assert_allclose(found, [log_time, survival(np.log(21)), rmst / 21], atol=6e-4)


def test_survival_steps_down_at_visits_and_a_recorded_zero_counts_as_zero():
    distribution, survival = flexible_distribution(1, 1, visits=[0.5, 1, 2, 4, 6], zero=0.5)
    at_zero, at_one, at_two = (survival(np.log(t)) for t in (0.5, 1, 2))
    expected = [[at_zero, at_two], [0.2 * at_zero, at_zero + at_one + at_two]]
    np.testing.assert_allclose(
        distribution.curves(np.array([0.2, 3]))[:, 0, :, 0], expected, atol=2e-4
    )
    assert distribution.survival(3.9).item() == pytest.approx(at_two, abs=1e-4)


def test_the_plain_models_curves_match_its_closed_form():
    distribution = LogNormalDistribution(np.array([[0.0, 3], [2, 1], [5, 2]]), np.array([0.4, 1.5]))
    expected = distribution.on_scales(8)[1:].transpose(0, 2, 1)
    np.testing.assert_allclose(
        distribution.curves(np.array([8.0, 20]))[:, :, 0], expected, atol=2e-3
    )


def test_a_variables_columns_are_uncorrelated_over_the_patients():
    counts = [np.random.default_rng(0).integers(0, 30, size) for size in (101, 6, 3)]
    basis = make_basis(counts, [True, False, False], 0)
    assert list(basis.kinds[:3]) == [LINEAR, NONLINEAR, NONLINEAR]
    for variable, count in enumerate(counts):
        columns = basis.table[basis.owners == variable, : count.size]
        products = (columns * count / count.sum()) @ columns.T
        np.testing.assert_allclose(products, np.diag(np.diag(products)), atol=1e-9)


def test_heaped_times_get_few_components_unless_they_are_taken_as_visits():
    heaped, exact = (
        Outcome.from_log_times(y) for y in (np.arange(900) % 6, np.linspace(0, 1, 900))
    )
    assert n_components(heaped) == 1
    assert n_components(exact) == n_components(heaped.at_visits(heaped.visits())) == 5
