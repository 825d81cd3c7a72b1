"""Harrell's concordance, against a count over all pairs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from riaft_dist.survival.concordance import concordance
from riaft_dist.survival.outcome import Outcome


@given(st.integers(5, 1300), st.integers(2, 2000), st.integers(0, 99))
def test_concordance_against_all_pairs(n, distinct, seed):
    rng = np.random.default_rng(seed)
    time, predicted = rng.integers(1, distinct + 1, size=(2, n))
    event = rng.random(n) < 0.6
    time[0], event[0] = 0, True
    later = (time > time[:, None]) | ((time == time[:, None]) & ~event)
    credit = (predicted > predicted[:, None]) + (predicted == predicted[:, None]) / 2
    assert concordance(Outcome.from_times(time, event), predicted) == pytest.approx(
        credit[later & event[:, None]].mean()
    )
