import numpy as np
import pytest

from riaft_dist.prediction.copula import draw_missing, fit_copula


@pytest.fixture(scope="module")
def completed():
    """A number, a binary code and a category follow a first number; all three are unknown."""
    rng, categorical = np.random.default_rng(0), [False, False, False, True]
    first = rng.normal(size=4000)
    second = 0.7 * first + 0.71 * rng.normal(size=4000)
    ranks = [x.argsort().argsort() // 40 for x in (first, second)]
    level = np.array([2, 0, 1])[np.digitize(second + rng.normal(size=4000), [-0.5, 1])]
    codes = np.array([*ranks, first + rng.normal(size=4000) > 0.8, level], np.uint16)
    copula, gaps = (
        fit_copula(codes, [100, 100, 2, 3], categorical),
        np.arange(4)[:, None] > 0 * codes,
    )

    def fill(rows):
        return draw_missing(
            copula, categorical, codes[:, rows], gaps[:, rows], 64, np.random.default_rng(1)
        )

    return codes, fill


def test_completions_keep_frequencies_and_relations(completed):
    codes, fill = completed
    filled = np.hstack(fill(slice(None)))

    def features(x):
        return np.array([*x[:3], x[3] == 1, x[3] == 2], float)

    truth, drawn = features(codes), features(filled)
    np.testing.assert_allclose(drawn.mean(1) / truth.mean(1), 1, atol=0.12)
    np.testing.assert_allclose(np.corrcoef(drawn), np.corrcoef(truth), atol=0.05)
    assert np.corrcoef(drawn)[0, 1] == pytest.approx(np.corrcoef(truth)[0, 1], abs=0.05)


def test_a_patients_completions_do_not_depend_on_the_others(completed):
    _, fill = completed
    np.testing.assert_array_equal(fill(slice(7, 8)), fill(slice(0, 50))[..., 7:8])
