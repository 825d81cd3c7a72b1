import numpy as np
import pytest

from riaft_dist.results.characteristics import characteristics
from tests.cohorts import TWO_ARMS, prepared


def rows_of(frame, **options):
    return {row[0]: row[1:] for row in characteristics(prepared(frame, **options)[0])}


def test_a_standardised_difference_is_that_of_the_means_over_their_pooled_spread():
    ages = TWO_ARMS.groupby("drug").age
    expected = abs(ages.mean().diff().iloc[1]) / np.sqrt(ages.var().mean())
    assert float(rows_of(TWO_ARMS)["age"][-1]) == pytest.approx(expected, abs=0.005)


def test_weights_give_the_table_of_repeated_rows_but_for_the_counts():
    weights = np.where((TWO_ARMS.age > 60) & (TWO_ARMS.died == 0), 4, 1)
    weighted = rows_of(TWO_ARMS.assign(w=weights), weights="w")
    repeated = rows_of(TWO_ARMS.loc[TWO_ARMS.index.repeat(weights)].reset_index(drop=True))
    assert weighted["sum of weights"] == repeated["patients"]
    count, share = weighted["events"][0].split()
    assert (count, share) == (str(TWO_ARMS.died.sum()), repeated["events"][0].split()[1])
    assert weighted["age"][-1] == repeated["age"][-1]
    medians = [float(table["age"][0].split()[0]) for table in (weighted, repeated)]
    assert medians[0] == pytest.approx(medians[1], abs=0.2) and medians[0] > TWO_ARMS.age.median()
