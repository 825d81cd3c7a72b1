"""Every vector kernel against NumPy, also where the rows fill no whole vector."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from riaft_dist.sampler import rows
from riaft_dist.sampler.flexible import by_bin
from riaft_dist.sampler.flexible.basis import MAX_CODES
from riaft_dist.sampler.rules import make_rules
from riaft_dist.sampler.state import new_queue, words_for
from riaft_dist.sampler.vector import MAX_FUSED, make_fused_pass
from tests.sampler.reference import goes_left, pack

SIZES = [1, 7, 15, 16, 17, 63, 64, 65, 129, 1000, 2003]


def problem(n, n_sets, seed):
    rng = np.random.default_rng(seed)
    sets = rng.random((n_sets, n)) < rng.random((n_sets, 1))
    values = np.zeros(64 * words_for(n), np.float32)
    values[:n] = rng.normal(size=n)
    queue = new_queue()
    queue.add_ids[:], queue.sum_ids[:] = rng.integers(n_sets, size=(2, queue.sums.size))
    queue.amounts[:] = rng.normal(size=queue.sums.size)
    return values, sets, queue


def check_pass(run, n, n_add, n_sum, seed):
    values, sets, queue = problem(n, 9, seed)
    expected = values[:n] + queue.amounts[:n_add].astype(float) @ sets[queue.add_ids[:n_add]]
    run(values, np.array([pack(s) for s in sets]), queue, n_add, n_sum)
    np.testing.assert_allclose(values[:n], expected, atol=1e-5)
    sums = sets[queue.sum_ids[:n_sum]] @ expected
    np.testing.assert_allclose(queue.sums[:n_sum], sums, rtol=1e-5, atol=1e-3)
    assert not values[n:].any() and not queue.sums[n_sum:].any()


@pytest.mark.parametrize("form", ["select", "table"])
def test_fused_pass_in_both_forms(form):
    fused = make_fused_pass(form)

    @numba.njit
    def run(values, table, queue, n_add, n_sum):
        fused(values, table, queue.add_ids, queue.amounts, n_add, queue.sum_ids, queue.sums, n_sum)

    for n in SIZES:
        for n_add, n_sum in np.ndindex(MAX_FUSED + 1, MAX_FUSED + 1):
            check_pass(run, n, n_add, n_sum, n)


@numba.njit
def add_then_sum(values, table, queue, n_add, n_sum):
    rows.add_then_sum(values, table, queue, n_add, n_sum)


@given(st.integers(1, 300), st.integers(0, 32), st.integers(0, 32), st.integers(0, 999))
def test_long_queues_take_several_passes(n, n_add, n_sum, seed):
    check_pass(add_then_sum, n, n_add, n_sum, seed)


@numba.njit
def set_operations(a, b, out):
    rows.partition(a, b, out[0], out[1])
    rows.copy_mask(a, out[3])
    return rows.intersect(a, b, out[2]), rows.count_shared(a, b)


@pytest.mark.parametrize("n", SIZES)
def test_set_operations(n):
    a, b = np.random.default_rng(n).random((2, n)) < 0.5
    out = np.empty((4, words_for(n)), np.uint64)
    assert set_operations(pack(a), pack(b), out) == ((a & b).sum(),) * 2
    np.testing.assert_array_equal(out, [pack(a & b), pack(a & ~b), pack(a & b), pack(a)])


@numba.njit
def row_operations(values):
    sums = rows.sum_rows(values), rows.sum_squares(values)
    rows.add_to_rows(values, 0.25)
    return sums


@pytest.mark.parametrize("n", SIZES)
def test_row_operations(n):
    values = np.random.default_rng(n).normal(size=n + 2).astype(np.float32)
    before = values.astype(float)
    sums = row_operations(values[1:-1])
    np.testing.assert_allclose(sums, [before[1:-1].sum(), (before[1:-1] ** 2).sum()], 1e-5, 1e-4)
    np.testing.assert_allclose(values - before, [0, *[0.25] * n, 0], atol=1e-6)


@pytest.mark.parametrize("n", SIZES)
def test_rule_masks(n):
    rng = np.random.default_rng(n)
    n_levels = [0, 0, 2, 7, 12]
    numeric = [rng.normal(size=n), rng.integers(4, size=n)]
    values = np.column_stack([*numeric, *(rng.integers(k, size=n) for k in n_levels[2:])])
    rules = make_rules(values, n_levels)
    codes = rules.encode(values)
    table = rows.rule_masks(rules, codes)
    for variable, count in enumerate(np.diff(rules.first)):
        for cut in range(count):
            if n_levels[variable]:
                left = goes_left(rules, codes, variable, cut)
            else:
                left = values[:, variable] <= rules.cutpoints[variable][cut]
            np.testing.assert_array_equal(table[rules.first[variable] + cut], pack(left))


@numba.njit
def by_bins(y, r, of_row, n_codes, sums, moments):
    by_bin.sum_by_bin(r, of_row, n_codes, sums)
    by_bin.moments_by_code(y, r, of_row, n_codes, moments)
    by_bin.subtract_by_bin(y, of_row, n_codes, sums)


@pytest.mark.parametrize("n_codes", [1, 2, 3, 5, 100])
def test_sums_by_bin_are_the_same_for_few_bins_and_for_many(n_codes):
    rng = np.random.default_rng(n_codes)
    for n in SIZES:
        y, r = rng.normal(size=(2, n)).astype("f4")
        codes = rng.integers(n_codes, size=n)
        of_row = (codes + MAX_CODES * rng.integers(2, size=n)).astype(np.uint16)
        sums, moments, left = np.full(2 * MAX_CODES, np.nan), np.full((4, 200), np.nan), y.copy()
        by_bins(left, r, of_row, n_codes, sums, moments)
        np.testing.assert_allclose(sums[of_row], np.bincount(of_row, r)[of_row], atol=1e-3)
        np.testing.assert_allclose(left, y - sums[of_row], atol=1e-4)
        expected = [np.bincount(codes, values, n_codes) for values in (y, y * r, y * y, r)]
        np.testing.assert_allclose(moments[:, :n_codes], expected, atol=2e-3)
