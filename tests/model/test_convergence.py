import numpy as np
import pytest

from riaft_dist.model.convergence import convergence, monte_carlo_error

NOISE = np.random.default_rng(0).normal(size=(3, 2, 400))


@pytest.mark.parametrize(("imputations", "between"), [(1, 0.0), (8, 0.3), (100, 1.0)])
def test_the_error_is_that_of_the_mean_over_other_seeds(imputations, between):
    rng = np.random.default_rng(0)
    shifts = rng.normal(0, between, (1000, imputations)).repeat(800 // imputations, axis=1)
    runs = shifts + rng.normal(size=shifts.shape)
    found = [monte_carlo_error(draws, draws, imputations) for draws in runs]
    true = runs.mean(axis=1).std() / runs.std(axis=1).mean()
    assert np.sqrt(np.mean(np.square(found))) == pytest.approx(true, rel=0.08)


@pytest.mark.parametrize(
    ("trace", "message"),
    [
        (NOISE, None),
        (NOISE + 10 * np.arange(3)[:, None, None], None),  # imputations may differ
        (NOISE[:, :1], None),
        (NOISE + np.arange(2)[:, None], "not mixed"),
        (NOISE[:, :1] + np.linspace(0, 3, 400), "not mixed"),
        (NOISE[:1, :, :20], "not mixed"),
        (NOISE[..., :3], "too short"),
    ],
)
def test_chains_that_have_not_mixed_are_warned_of(trace, message):
    warnings = []
    rows = convergence({"sigma": trace}, warnings)
    if message:
        assert message in warnings[0] and "--draws" in warnings[0]
    else:
        assert not warnings and rows[0].r_hat < 1.01
        assert rows[0].ess == pytest.approx(trace.size, rel=0.2)
