"""Sums and updates over the rows of each bin, which is an arm and a code of one variable.

With few bins, neighbouring rows would wait for each other's additions to one sum. A vector pass
for each bin is then several times quicker than a look-up for each row.
"""

from numpy import float32, float64, uint16

from riaft_dist.base.types import Array
from riaft_dist.sampler.flexible.basis import MAX_CODES
from riaft_dist.sampler.jit import inline, kernel, vectorised

CODE = MAX_CODES - 1  # the bits of a bin that hold the code
_FEW_BINS = 12
_FEW_CODES = 4


@inline
def clear(values: Array) -> None:
    for i in range(values.size):
        values[i] = 0


@inline
def clear_bins(values: Array, n_codes: int) -> None:
    """Zero each arm's first bins in `values`, which is (arms × MAX_CODES,)."""
    for start in range(0, values.size, MAX_CODES):
        for own in range(start, start + n_codes):
            values[own] = 0


@vectorised
def _sum_in(values: Array, of_row: Array, own: uint16) -> float:
    total = float32(0)
    for row in range(of_row.size):
        total += values[row] * float32(of_row[row] == own)
    return float64(total)


@vectorised
def _subtract_in(values: Array, of_row: Array, own: uint16, amount: float32) -> None:
    for row in range(of_row.size):
        values[row] -= amount * float32(of_row[row] == own)


@kernel
def sum_by_bin(values: Array, of_row: Array, n_codes: int, sums: Array) -> None:
    """Put each bin's sum of the values in `sums`, which is (arms × MAX_CODES,)."""
    if n_codes * sums.size <= _FEW_BINS * MAX_CODES:
        for start in range(0, sums.size, MAX_CODES):
            for own in range(start, start + n_codes):
                sums[own] = _sum_in(values, of_row, uint16(own))
        return
    clear_bins(sums, n_codes)
    for row in range(of_row.size):
        sums[of_row[row]] += values[row]


@kernel
def subtract_by_bin(values: Array, of_row: Array, n_codes: int, amounts: Array) -> None:
    if n_codes * amounts.size <= _FEW_BINS // 2 * MAX_CODES:
        for start in range(0, amounts.size, MAX_CODES):
            for own in range(start, start + n_codes):
                _subtract_in(values, of_row, uint16(own), float32(amounts[own]))
        return
    for row in range(of_row.size):
        values[row] -= float32(amounts[of_row[row]])


@vectorised
def _moments_in(y: Array, r: Array, of_row: Array, code: uint16, sums: Array) -> None:
    of_y = of_yr = of_yy = of_r = float32(0)
    for row in range(of_row.size):
        inside = float32(uint16(of_row[row] & CODE) == code)
        own = inside * y[row]
        of_y += own
        of_yr += own * r[row]
        of_yy += own * own
        of_r += inside * r[row]
    sums[0, code], sums[1, code], sums[2, code], sums[3, code] = of_y, of_yr, of_yy, of_r


@kernel
def moments_by_code(y: Array, r: Array, of_row: Array, n_codes: int, sums: Array) -> None:
    """Put each code's sums of y, y r, y² and r in the four rows of `sums`."""
    if n_codes <= _FEW_CODES:
        for code in range(n_codes):
            _moments_in(y, r, of_row, uint16(code), sums)
        return
    for k in range(4):
        clear(sums[k, :n_codes])
    for row in range(of_row.size):
        code = of_row[row] & CODE
        sums[0, code] += y[row]
        sums[1, code] += y[row] * r[row]
        sums[2, code] += y[row] * y[row]
        sums[3, code] += r[row]
