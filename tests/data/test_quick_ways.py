"""The quick ways through large and regular files read what the plain ways do."""

import pandas as pd
from hypothesis import example, given, settings
from hypothesis import strategies as st

from riaft_dist.base.configuration import make_settings
from riaft_dist.data import columns
from riaft_dist.data.files.delimited import _gather, _records
from riaft_dist.data.files.regular import regular_columns
from riaft_dist.data.preparation import prepare_cohort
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
