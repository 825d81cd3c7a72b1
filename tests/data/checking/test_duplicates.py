"""Several rows for a patient are refused or noticed, with an identifier or without."""

import numpy as np
import pandas as pd
import pytest

from riaft_dist import InputError
from riaft_dist.base.errors import alerts_in
from tests.cohorts import prepared
from tests.data.exports import EVENTS, FRAME, NAMES, formats, read, saved


def stacked(identifier, by, labels):
    first = FRAME.assign(**{identifier: NAMES, by: labels[0]})
    return pd.concat([first, first.assign(**{by: labels[1]}, days=first.days // 2 + 1)])


@formats
@pytest.mark.parametrize(("identifier", "by"), [("USUBJID", "PARAMCD"), ("code", "Endpoint")])
def test_stacked_endpoints_are_refused_and_the_remedy_gives_one(kind, identifier, by):
    data = saved(stacked(identifier, by, ["OS", "PFS"]), kind)
    with pytest.raises(InputError, match=f"'{identifier}'.*--where {by}=OS"):
        read(data, exclude=[identifier, by])
    cohort, warnings = prepared(data, where={by.lower(): "os"}, id=identifier)
    assert not alerts_in(warnings) and identifier not in cohort.names
    np.testing.assert_array_equal(cohort.outcome.time, FRAME.days[cohort.rows])


def test_two_eyes_run_with_the_patient_as_the_cluster_and_get_an_alert_without():
    eyes = stacked("patient", "eye", ["left", "right"]).drop(columns="site")
    assert read(eyes, cluster="patient", id="patient") == ((300, 2 * EVENTS), "")
    assert "--cluster patient" in read(eyes, cluster=None, exclude="patient")[1]
    assert "but for 'eye'" in read(eyes.drop(columns="patient"), cluster=None)[1]
    with pytest.raises(InputError, match="identifier 'patient' repeats"):
        read(eyes, cluster=None, id="patient")


def test_sites_may_each_number_their_patients_from_one():
    assert read(FRAME.assign(subject=FRAME.groupby("site").cumcount()), id="subject")[1] == ""


@formats
@pytest.mark.parametrize("identifier", ["id", "who", None])
def test_start_stop_rows_are_refused_whatever_is_excluded(kind, identifier):
    late = FRAME.assign(begin=FRAME.days / 4, who=range(150))
    rows = pd.concat([late.assign(days=late.begin, begin=0, died=0), late]).sort_index(
        kind="stable"
    )
    if identifier:
        rows = rows.rename(columns={"who": identifier}).sample(frac=1, random_state=0)
    else:
        rows = rows.drop(columns="who")
    with pytest.raises(InputError, match="start-stop rows"):
        read(saved(rows, kind), covariates="age")


def measured(frame):
    return frame.assign(bmi=np.random.default_rng(3).normal(26, 4, len(frame)).round(1))


def test_a_patients_rows_are_noticed_without_any_identifier():
    rng, frame = np.random.default_rng(1), measured(FRAME)
    visits = pd.concat([frame] * 3).assign(pulse=rng.integers(50, 110, 450))
    assert "100% of the rows have the covariates of another, but for 'pulse'" in read(visits)[1]
    relapses = pd.concat([frame, frame[:100]]).assign(days=rng.integers(1, 900, 250))
    assert "80% of the rows" in read(relapses)[1]
    assert "33% of the rows" in read(pd.concat([frame, frame[:30]]))[1]


def test_recodings_and_hospitals_columns_make_no_duplicates():
    age = np.random.default_rng(2).integers(30, 80, 150)
    bands = FRAME[["days", "died", "sex"]].assign(age=age, squared=age**2, decade=age // 10)
    assert read(bands, cluster=None, treatment=None)[1] == ""
