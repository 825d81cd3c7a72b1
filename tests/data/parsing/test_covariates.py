"""The fast paths through long columns read what the ordinary path does."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from riaft_dist import InputError
from riaft_dist.base.configuration import make_settings
from riaft_dist.data.parsing import columns, covariates
from riaft_dist.data.parsing.cells import Cells
from riaft_dist.data.preparation import prepare_cohort
from riaft_dist.data.reading.source import read_table
from tests.cohorts import ROLES, trial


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


def _read_or_refused(cells, usable):
    warnings = []
    try:
        found = covariates.read_covariates(cells, ["own"], usable, cells.options, warnings)
    except InputError as error:
        return str(error)
    read = [(column.values.astype(float).tobytes(), column.levels) for column in found.values()]
    return read, warnings, cells.warnings(), cells.describe()


@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(COVARIATE_CELLS, st.sampled_from(",,,;"), st.sampled_from([{}, {}, {"decimal": "comma"}]))
@example(["Y", "N", "", "T1"], ",", {})
@example(["1", "NA", "2.5", "1e3"], ",", {})
def test_a_plain_covariate_reads_alike_by_the_fast_path(monkeypatch, cells, delimiter, options):
    frame = trial(60)[list(ROLES.values())].assign(own=(cells * 60)[:60])
    frame.loc[7, ["own", ROLES["time"]]] = cells[0] + cells[-1], None  # a row that is left out
    frame.to_csv("a.csv", index=False, sep=delimiter)
    table = read_table("a.csv")
    usable = np.arange(60) != 7
    found = []
    for long in (10**9, 20):
        monkeypatch.setattr(covariates, "_LONG", long)
        found.append(_read_or_refused(Cells(table, make_settings(ROLES | options)), usable))
    assert found[0] == found[1]


@pytest.mark.parametrize("cells", [["Y", "N", "", "T1"], ["1", "NA", "2.5", "1e3"]])
def test_long_plain_covariates_take_the_fast_path(cells):
    pd.DataFrame({"a": 1, "own": cells * 2000}).to_csv("a.csv", index=False)
    read = Cells(read_table("a.csv"), make_settings(ROLES))
    assert covariates.fast_covariate(read, "own", np.ones(8000, bool))
