import pandas as pd
import pytest

from benchmarks.report import targets

LARGE = pd.DataFrame({"run": ["200,000 rows", "1,000 predictors"], "worker MiB": [900, 2500]})


def test_only_the_targets_whose_benchmarks_ran_are_judged():
    assert list(targets({"large": LARGE}).verdict) == ["met", "missed"]


@pytest.mark.parametrize(
    "renamed", [LARGE.replace({"200,000 rows": "many rows"}), LARGE.rename(columns=str.upper)]
)
def test_a_target_whose_measurement_was_renamed_is_an_error(renamed):
    with pytest.raises(LookupError, match="200,000 rows"):
        targets({"large": renamed})
