"""Exports that would be analysed wrongly without a word, each kind in several spellings."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from riaft_dist import InputError
from riaft_dist.base.errors import alerts_in
from tests.cohorts import prepared, trial

FRAME = trial(150).assign(days=lambda frame: frame.days.round() + 1)
EVENTS, NAMES = FRAME.died.sum(), [f"S-{row:03}" for row in range(150)]


def saved(frame, kind):
    if kind == "csv":
        frame.to_csv("t.csv", index=False)
    elif kind == "semicolons":
        frame.to_csv("t.semicolons", index=False, sep=";", decimal=",")
    elif kind == "xlsx":
        frame.to_excel("t.xlsx", index=False)
    return frame if kind == "frame" else f"t.{kind}"


formats = pytest.mark.parametrize("kind", ["frame", "csv", "semicolons", "xlsx"])


def read(data, **options):
    cohort, warnings = prepared(data, **options)
    return (cohort.size, cohort.outcome.n_events), " ".join(alerts_in(warnings))


def stacked(identifier, by, labels):
    first = FRAME.assign(**{identifier: NAMES, by: labels[0]})
    return pd.concat([first, first.assign(**{by: labels[1]}, days=first.days // 2 + 1)])


def test_a_clean_table_raises_no_alert():
    assert read(FRAME.assign(patient_id=NAMES)) == ((150, EVENTS), "")


@formats
@pytest.mark.parametrize(("identifier", "by"), [("USUBJID", "PARAMCD"), ("code", "Endpoint")])
def test_stacked_endpoints_are_refused_and_the_remedy_gives_one(kind, identifier, by):
    data = saved(stacked(identifier, by, ["OS", "PFS"]), kind)
    with pytest.raises(InputError, match=f"'{identifier}'.*--where {by}=OS"):
        read(data, exclude=[identifier, by])
    cohort, warnings = prepared(data, where={by.lower(): "os"}, id=identifier)
    assert not alerts_in(warnings) and identifier not in cohort.names
    np.testing.assert_array_equal(cohort.outcome.time, FRAME.days[cohort.rows])


def test_two_eyes_run_with_the_patient_as_the_cluster_and_are_doubted_without():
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


def test_cnsr_is_read_as_cdisc_defines_it():
    reasons = np.where(FRAME.died, 0, 1 + np.arange(150) % 2)
    adtte = FRAME.drop(columns="died").assign(CNSR=reasons, EVNTDESC=reasons, TRT01A=FRAME.drug)
    cohort, warnings = prepared(adtte, event="CNSR")
    assert cohort.outcome.n_events == EVENTS and not alerts_in(warnings)
    assert not {"EVNTDESC", "TRT01A"} & set(cohort.names)
    assert "0 is the event" in read(adtte, event="CNSR", event_value=1)[1]


@pytest.mark.parametrize("name", ["censorship", "isCensored", "OS_CENS", "zensiert", "os_cnsr"])
def test_a_name_that_may_mean_censored_is_never_guessed_at(name):
    frame = FRAME.assign(died=1 - FRAME.died).rename(columns={"died": name})
    (_, events), alert = read(frame, event=name)
    assert events == 150 - EVENTS and "give --event-value 0" in alert
    assert read(frame, event=name, event_value=0) == ((150, EVENTS), "")


@formats
@pytest.mark.parametrize("marker", [1, "yes", "Dead"])
def test_blanks_for_the_censored_are_refused_until_they_are_explained(kind, marker):
    data = saved(FRAME.assign(died=FRAME.died.map({1: marker})), kind)
    with pytest.raises(InputError, match="--blank-event censored"):
        read(data)
    assert read(data, blank_event="censored") == ((150, EVENTS), "")
    assert "no censored patient is left" in read(data, blank_event="drop")[1]


def test_losing_mostly_censored_patients_is_an_alert():
    lost = (FRAME.died == 0) & (np.arange(150) % 3 > 0)
    assert "follows the outcome" in read(FRAME.assign(days=FRAME.days.mask(lost)))[1]
    assert "biases every result" in read(FRAME, where="died=1")[1]


@formats
@pytest.mark.parametrize("code", [9999, 8888, 99999])
def test_a_code_among_the_times_is_named(kind, code):
    data = saved(FRAME.assign(days=FRAME.days.mask(FRAME.index % 50 == 7, code)), kind)
    assert f"--missing days={code}" in read(data)[1]
    (size, _), alert = read(data, missing=f"days={code}")
    assert (size, alert) == (147, "")


@formats
@pytest.mark.parametrize(
    "summary",
    [
        {"site": "Total", "days": FRAME.days.sum(), "died": EVENTS},
        {"days": FRAME.days.sum(), "died": EVENTS, "site": "all", "drug": "low"},
        {"site": "Mittelwert", "days": FRAME.days.mean().round(1), "died": 1, "drug": "low"},
        {"days": "Grand total", "died": EVENTS},
    ],
)
def test_a_row_of_totals_is_left_out_with_a_notice(kind, summary):
    cohort, warnings = prepared(saved(pd.concat([FRAME, pd.DataFrame([summary])]), kind))
    assert (cohort.size, cohort.outcome.n_events) == (150, EVENTS)
    assert any("totals or averages" in text and "row 151" in text for text in warnings)


def test_total_may_be_a_label():
    assert read(FRAME.assign(resection=["Partial"] * 147 + ["Total"] * 3))[0] == (150, EVENTS)


@pytest.mark.parametrize("unit", [1, 30.4375])
def test_a_second_outcome_is_known_by_its_values(unit):
    relapsed = np.arange(150) % 5 < 2
    earlier = FRAME.days * np.where(relapsed, np.linspace(0.05, 0.8, 150), 1)
    frame = FRAME.assign(a=(earlier / unit).round(2), b=np.where(relapsed, "yes", "no"))
    assert "'a', 'b' look like a second outcome" in read(frame)[1]
    assert "'b' looks like a second outcome" in read(frame, exclude="a")[1]
    assert read(frame, exclude="a,b")[1] == ""


def test_repeated_names_matter_only_where_they_are_used():
    frame = pd.concat([FRAME, FRAME[["stage"]]], axis=1)
    assert read(saved(frame, "csv"), exclude="stage")[0] == (150, EVENTS)
    with pytest.raises(InputError, match="More than one column is named 'stage'"):
        read("t.csv")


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


def test_where_compares_text_and_names_what_there_is():
    frame = FRAME.assign(**{"a=b": np.resize(["x > 1", "y"], 150)})
    assert read(frame, where="a=b=x > 1")[0][0] == 75
    with pytest.raises(InputError, match="have only 'x > 1', 'y'"):
        read(frame, where="a=b=1 or True")


def test_a_workbook_whose_headers_disagree_on_the_time_and_an_spss_portable_file():
    whole = io.BytesIO()
    FRAME.to_excel(whole, index=False)
    content = bytearray(whole.getvalue())
    for entry in zipfile.ZipFile(whole).infolist():
        content[entry.header_offset + 10 : entry.header_offset + 14] = b"\x01\x02\x21\x30"
    Path("t.xlsx").write_bytes(content)
    pyreadstat.write_por(
        FRAME[["days", "died", "site", "drug", "age"]].rename(columns=str.upper), "t.por"
    )
    assert read("t.xlsx")[0] == read("t.por")[0] == (150, EVENTS)


def measured(frame):
    return frame.assign(bmi=np.random.default_rng(3).normal(26, 4, len(frame)).round(1))


def test_a_patients_rows_are_noticed_without_any_identifier():
    rng, frame = np.random.default_rng(1), measured(FRAME)
    visits = pd.concat([frame] * 3).assign(pulse=rng.integers(50, 110, 450))
    assert "100% of the rows have the covariates of another, but for 'pulse'" in read(visits)[1]
    relapses = pd.concat([frame, frame[:100]]).assign(days=rng.integers(1, 900, 250))
    assert "80% of the rows" in read(relapses)[1]
    assert "33% of the rows" in read(pd.concat([frame, frame[:30]]))[1]


def test_recodings_and_hospitals_columns_make_no_twins():
    age = np.random.default_rng(2).integers(30, 80, 150)
    bands = FRAME[["days", "died", "sex"]].assign(age=age, squared=age**2, decade=age // 10)
    assert read(bands, cluster=None, treatment=None)[1] == ""


@pytest.mark.parametrize("code", [32767, 1_000_000])
def test_an_unusual_code_among_the_times_is_named_with_its_remedy(code):
    frame = FRAME.assign(days=FRAME.days.mask(FRAME.index % 30 == 0, code))
    assert f"--missing days={code}" in read(frame)[1]
    (size, _), alerts = read(frame, missing=f"days={code}")
    assert (size, alerts) == (145, "")


def test_censored_patients_without_follow_up_are_noticed():
    assert "as if they were dropped" in read(FRAME.assign(days=FRAME.days * FRAME.died))[1]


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
