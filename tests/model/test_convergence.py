import numpy as np
import pytest

from riaft_dist.model.convergence import monte_carlo_error


@pytest.mark.parametrize(("imputations", "between"), [(1, 0.0), (8, 0.3), (100, 1.0)])
def test_the_error_is_that_of_the_mean_over_other_seeds(imputations, between):
    rng = np.random.default_rng(0)
    shifts = rng.normal(0, between, (1000, imputations)).repeat(800 // imputations, axis=1)
    runs = shifts + rng.normal(size=shifts.shape)
    found = [monte_carlo_error(draws, draws, imputations) for draws in runs]
    true = runs.mean(axis=1).std() / runs.std(axis=1).mean()
    assert np.sqrt(np.mean(np.square(found))) == pytest.approx(true, rel=0.08)
