"""Missing codes, numerals and labels."""

import numpy as np
import pytest

from riaft_dist import InputError
from tests.cohorts import assert_same_cohort, prepared, trial

FRAME = trial(60, gaps=True)
WHOLE = FRAME.drop(columns=["age", "noise"]).assign(days=np.arange(1, 61) * 37)


def saved(frame, **how):
    frame.to_csv("a.csv", index=False, **how)
    return "a.csv"


def last_covariate(path, **options):
    cohort, _ = prepared(path, **options)
    return cohort.values[np.argsort(cohort.rows), -1][:2].tolist()


def test_labels_stay_as_written():
    sites = FRAME.site.map({"north": "01", "east": "1", "south": "1e3", "west": "None"})
    cohort, warnings = prepared(saved(FRAME.assign(site=sites, smoking=["None", "some"] * 30)))
    assert set(cohort.cluster_labels) == {"01", "1", "1e3", "None"}
    assert cohort.levels[-1] == ("None", "some") and "look alike ('01', '1')" in warnings[-1]


def test_case_is_merged_with_a_warning_unless_it_counts():
    frame = FRAME.assign(gene=["AA", "Aa", "aa"] * 20, region=["EU", "NA", "eu", "EU"] * 15)
    cohort, warnings = prepared(saved(frame.replace({"region": {"NA": "Asia"}})))
    assert cohort.levels[-2:] == (("AA", "Aa", "aa"), ("Asia", "EU"))
    assert "read as one: 'EU', 'eu' in 'region'" in " ".join(warnings)
    assert prepared(saved(frame), as_written="region")[0].levels[-1] == ("EU", "NA", "eu")


@pytest.mark.parametrize("code", ["999", "-9", "refused"])
def test_declared_missing_codes(code):
    path = saved(FRAME, na_rep=code)
    assert_same_cohort(path, FRAME, missing=code)
    assert_same_cohort(path, FRAME, missing=f"AGE={code},stage={code}")
    with pytest.raises(InputError, match="Did you mean 'stage'"):
        prepared(path, missing=f"stag={code}")


def test_an_undeclared_code_is_pointed_out():
    assert "give --missing age=999" in " ".join(prepared(FRAME.fillna({"age": 999}))[1])


def test_day_999_is_a_day_unless_its_column_is_named():
    cohort, warnings = prepared(WHOLE, missing=999)
    assert 999 in cohort.outcome.time and "'999' in 'days' (1)" in " ".join(warnings)
    assert prepared(WHOLE, missing="days=999")[0].size == 59


def test_a_word_such_as_unknown_is_missing_among_numbers_and_a_label_among_labels():
    cohort, warnings = prepared(saved(FRAME, na_rep="unknown"))
    assert np.isnan(cohort.values[:, 0]).sum() == FRAME.age.isna().sum()
    assert "unknown" in cohort.levels[2] and "'unknown' in 'stage'" in " ".join(warnings)


@pytest.mark.parametrize("stray", ["<5", "None", "12 kg"])
@pytest.mark.parametrize("rows", [1, 40])
def test_strays_among_numbers_get_a_message(stray, rows):
    frame = FRAME.assign(noise=FRAME.noise.astype(object).mask(FRAME.index >= 60 - rows, stray))
    with pytest.raises(InputError, match=f"'noise'.*'{stray}' in {rows} row.*row {61 - rows}"):
        prepared(saved(frame))


def test_bands_are_labels():
    assert prepared(saved(FRAME.assign(band=["<65", ">=65"] * 30)))[0].levels[-1] == ("<65", ">=65")


@pytest.mark.parametrize(
    ("cells", "other", "expected"),
    [
        (["1,250", "980"], "0.5", [1250, 980]),
        (["1,250", "980"], "0,5", [1.25, 980]),
        (["1.250", "980"], "0,5", [1250, 980]),
        (["1.250", "2"], "5", [1.25, 2]),
        (["1.250,5", "−3"], "5", [1250.5, -3]),
        (["1 250", "1'300.5"], "5", [1250, 1300.5]),
    ],
)
def test_the_decimal_mark_follows_from_the_file(cells, other, expected):
    path = saved(WHOLE.assign(other=[other, "1"] * 30, count=cells * 30), sep=";")
    assert last_covariate(path) == expected


@pytest.mark.parametrize(("cell", "as_thousands"), [("1,250", "point"), ("1.250", "comma")])
def test_or_is_asked_for(cell, as_thousands):
    path = saved(WHOLE.assign(count=[cell, "980"] * 30), sep=";")
    with pytest.raises(InputError, match=r"'count'.*--decimal"):
        prepared(path)
    assert last_covariate(path, decimal=as_thousands) == [1250, 980]


def test_two_marks_in_one_column_are_refused():
    with pytest.raises(InputError, match=r"'dose'.*'1,5'"):
        prepared(saved(FRAME.assign(dose=["1,5", "2.5"] * 30)))
