"""The quick ways through large and regular files read what the plain ways do."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from riaft_dist.base.configuration import make_settings
from riaft_dist.base.errors import InputError
from riaft_dist.data import columns, plain_columns
from riaft_dist.data.cells import Cells
from riaft_dist.data.files.delimited import _gather, _records
from riaft_dist.data.files.regular import regular_columns
from riaft_dist.data.preparation import prepare_cohort
from riaft_dist.data.reading import read_table
from tests.cohorts import ROLES, trial

CELLS = st.sampled_from(
    ["", "1", "a b", "NA", "é", '"x"', '"x,y"', '""', "7 "] * 6
    + [" 1", '"', 'x"', '"x""y"', '"x\ny"', '"x"y', ",", "\n", "\r", "\n \n"]
)


@settings(max_examples=400)
@given(st.lists(st.tuples(CELLS, CELLS), max_size=4), st.sampled_from(["\n", "\r\n", "\r"]))
@example([('"x,y"', "")], "\n")
def test_a_regular_file_has_the_cells_that_the_careful_reader_finds(rows, ending):
    content = ending.join(["a,b", *map(",".join, rows)]).encode()
    quick = regular_columns(content, ",", 2)
    assert quick or rows != [('"x,y"', "")]
    if quick:
        records = _records(content, ",")
        next(records)
        assert [c.to_pylist() for c in quick] == [c.to_pylist() for c in _gather(records, 2)]


def test_a_long_column_reads_alike_by_its_distinct_cells(monkeypatch):
    frame = trial(400, gaps=True).astype({"age": object})
    frame.loc[300, ["sex", "age"]] = " M ", "not done"
    frame["dose"] = pd.Series(["1,5", "1.250,5", "NA", "2"] * 100)
    frame.to_csv("a.csv", index=False, sep=";")
    found = []
    for long in (10**9, 20):
        monkeypatch.setattr(columns, "_LONG", long)
        warnings = []
        found.append((prepare_cohort("a.csv", make_settings(ROLES), warnings).cohort, warnings))
    (plain, said), (quick, said_quickly) = found
    assert quick.fingerprint() == plain.fingerprint()
    assert said_quickly == said and 1250.5 in quick.values[:, quick.names.index("dose")]


COVARIATE_CELLS = st.sampled_from(
    [
        *(["", "NA", "1", "2.5", "-3", "1e3"], ["", "Y", "N", " N", "T1", "é"]),
        *(["1", "+2", ".5", "7.", "inf", "nAn", "NaN", "0x1F", "1_0", "1,5", " 4", "unknown"],),
        *(["Y", "y", "N", "unknown", "Inf", "-", "<5", "None", "nan", ".a"],),
        *(["20200101", "20210530", ""], ["1.250", "980"], ["Jan 5 2020", "May 6 2021", "no"]),
    ]
).flatmap(lambda kinds: st.lists(st.sampled_from(kinds), min_size=1, max_size=4))


def _read_or_refused(options):
    warnings = []
    try:
        cohort = prepare_cohort("a.csv", make_settings(ROLES | options), warnings).cohort
    except InputError as error:
        return str(error)
    return cohort.fingerprint(), warnings


@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(COVARIATE_CELLS, st.sampled_from(",,,;"), st.sampled_from([{}, {}, {"decimal": "comma"}]))
@example(["Y", "N", "", "T1"], ",", {})
@example(["1", "NA", "2.5", "1e3"], ",", {})
def test_a_plain_covariate_reads_as_the_careful_way_has_it(monkeypatch, cells, delimiter, options):
    frame = trial(60)[list(ROLES.values())].assign(own=(cells * 60)[:60])
    frame.loc[7, ["own", ROLES["time"]]] = cells[0] + cells[-1], None  # a row that is left out
    frame.to_csv("a.csv", index=False, sep=delimiter)
    found = []
    for long in (10**9, 20):
        monkeypatch.setattr(plain_columns, "_LONG", long)
        found.append(_read_or_refused(options))
    assert found[0] == found[1]


@pytest.mark.parametrize("cells", [["Y", "N", "", "T1"], ["1", "NA", "2.5", "1e3"]])
def test_long_plain_covariates_take_the_quick_way(cells):
    pd.DataFrame({"a": 1, "own": cells * 2000}).to_csv("a.csv", index=False)
    read = Cells(read_table("a.csv"), make_settings(ROLES))
    assert plain_columns.plain_covariate(read, "own", np.ones(8000, bool))
