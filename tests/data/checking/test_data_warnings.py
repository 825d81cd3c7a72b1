"""What can be analysed, but probably not as the user meant, gets a warning."""

import numpy as np
import pytest

from tests.cohorts import prepared
from tests.data.exports import EVENTS, FRAME, NAMES, formats, read, saved


def test_a_clean_table_raises_no_alert():
    assert read(FRAME.assign(patient_id=NAMES)) == ((150, EVENTS), "")


@formats
@pytest.mark.parametrize("code", [9999, 8888, 99999])
def test_a_code_among_the_times_is_named(kind, code):
    data = saved(FRAME.assign(days=FRAME.days.mask(FRAME.index % 50 == 7, code)), kind)
    assert f"--missing days={code}" in read(data)[1]
    (size, _), alert = read(data, missing=f"days={code}")
    assert (size, alert) == (147, "")


@pytest.mark.parametrize("code", [32767, 1_000_000])
def test_an_unusual_code_among_the_times_is_named_with_its_remedy(code):
    frame = FRAME.assign(days=FRAME.days.mask(FRAME.index % 30 == 0, code))
    assert f"--missing days={code}" in read(frame)[1]
    (size, _), alerts = read(frame, missing=f"days={code}")
    assert (size, alerts) == (145, "")


def test_censored_patients_without_follow_up_are_noticed():
    assert "as if they were dropped" in read(FRAME.assign(days=FRAME.days * FRAME.died))[1]


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"stage": FRAME.stage.mask(FRAME.index < 9, "[Not Evaluated]")}, "may mean a missing"),
        ({"ecog": np.resize([0, 1, 2, 9], 150)}, "--missing ecog=9"),
        ({"drug": FRAME.drug.where(FRAME.site == FRAME.site[0], "low")}, "Only 1 cluster"),
        ({"given": FRAME.drug.str.upper()}, "tells each patient's arm"),
    ],
)
def test_smaller_faults_get_a_warning(change, warning):
    assert any(warning in text for text in prepared(FRAME.assign(**change))[1])
