"""Covariates that were learned during the follow-up."""

import numpy as np
import pytest

from tests.data.exports import EVENTS, FRAME, read


@pytest.mark.parametrize("unit", [1, 30.4375])
def test_a_second_outcome_is_known_by_its_values(unit):
    relapsed = np.arange(150) % 5 < 2
    earlier = FRAME.days * np.where(relapsed, np.linspace(0.05, 0.8, 150), 1)
    frame = FRAME.assign(a=(earlier / unit).round(2), b=np.where(relapsed, "yes", "no"))
    assert "'a', 'b' look like a second outcome" in read(frame)[1]
    assert "'b' looks like a second outcome" in read(frame, exclude="a")[1]
    assert read(frame, exclude="a,b")[1] == ""


RELAPSE = np.random.default_rng(4).exponential(60, 150).round() + 1


@pytest.mark.parametrize(
    "later",
    [
        np.minimum(FRAME.days, RELAPSE),
        np.where(FRAME.days > RELAPSE, RELAPSE, np.nan),
        FRAME.age + FRAME.days / 365.25,
        (FRAME.days < FRAME.days.quantile(0.1)) & (FRAME.died == 1),
    ],
)
def test_what_was_learned_during_follow_up_is_a_second_outcome(later):
    assert "--exclude later" in read(FRAME.assign(later=later))[1]
    assert read(FRAME.assign(later=later), exclude="later") == ((150, EVENTS), "")
