import ctypes

import pytest

from riaft_dist import select_variables
from riaft_dist.base.errors import RunError
from riaft_dist.data.open_mp import check_lightgbm
from tests.cohorts import ROLES, trial


def test_a_missing_openmp_is_named_with_its_remedy_before_anything_starts(monkeypatch):
    def lacking(library):
        raise OSError("libgomp.so.1: cannot open shared object file")

    check_lightgbm.cache_clear()
    monkeypatch.setattr(ctypes, "CDLL", lacking)
    monkeypatch.setattr("sys.platform", "darwin")
    with pytest.raises(RunError, match=r"libgomp\.so\.1.*\n.*brew install libomp"):
        select_variables(trial(100, gaps=True), **ROLES)
