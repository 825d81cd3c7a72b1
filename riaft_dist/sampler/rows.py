"""Vector passes over the rows: over a run of them, or over sets that are held as bitmasks."""

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.sampler.jit import entry, inline, kernel, vectorised
from riaft_dist.sampler.rules import MAX_SUBSET_LEVELS, ORDERED, SUBSETS, Rules
from riaft_dist.sampler.state import Queue, aligned_zeros, read_only, words_for
from riaft_dist.sampler.vector import MAX_FUSED, fused_pass, popcount


@vectorised
def sum_rows(values: Array) -> float:
    total = np.float32(0)
    for row in range(values.size):
        total += values[row]
    return np.float64(total)


@vectorised
def sum_squares(values: Array) -> float:
    total = np.float32(0)
    for row in range(values.size):
        total += values[row] * values[row]
    return np.float64(total)


@vectorised
def add_to_rows(values: Array, amount: float) -> None:
    for row in range(values.size):
        values[row] += np.float32(amount)


@inline
def add_then_sum(values: Array, masks: Array, queue: Queue, n_add: int, n_sum: int) -> None:
    """Apply the first n_add queued additions to `values`, then take the first n_sum sums."""
    added = summed = 0
    while added < n_add or summed < n_sum:
        adds = min(n_add - added, MAX_FUSED)
        sums = min(n_sum - summed, MAX_FUSED) if added + adds == n_add else 0
        fused_pass(
            values,
            masks,
            queue.add_ids[added:],
            queue.amounts[added:],
            adds,
            queue.sum_ids[summed:],
            queue.sums[summed:],
            sums,
        )
        added += adds
        summed += sums


@inline
def intersect(rows: Array, rule: Array, left: Array) -> int:
    """Put the rows that satisfy the rule in `left`, and count them. All are (words,)."""
    count = 0
    for word in range(rows.size):
        both = rows[word] & rule[word]
        left[word] = both
        count += popcount(both)
    return count


@inline
def count_shared(rows: Array, others: Array) -> int:
    count = 0
    for word in range(rows.size):
        count += popcount(rows[word] & others[word])
    return count


@kernel
def partition(rows: Array, rule: Array, left: Array, right: Array) -> None:
    """Put the rows that satisfy the rule in `left`, and the others in `right`."""
    for word in range(rows.size):
        left[word] = rows[word] & rule[word]
    for word in range(rows.size):
        right[word] = rows[word] & ~rule[word]


@kernel
def copy_mask(source: Array, target: Array) -> None:
    for word in range(source.size):
        target[word] = source[word]


def all_rows(n_rows: int) -> Array:
    """The mask of rows 0 to n_rows - 1."""
    held = np.arange(64 * words_for(n_rows)) < n_rows
    return np.packbits(held, bitorder="little").view(np.uint64)


def rule_masks(rules: Rules, codes: Array) -> Array:
    """The rows that each rule sends left: (rules, words), from codes of shape (variables, rows)."""
    words = words_for(codes.shape[1])
    masks = aligned_zeros((rules.first[-1], words), np.uint64)
    by_code = np.empty((np.diff(rules.first).max(initial=0) + 1, words), np.uint64)
    codes = read_only(np.ascontiguousarray(codes, np.uint16))
    _fill_rule_masks(read_only(rules.kinds), read_only(rules.first), codes, by_code, masks)
    return masks


@entry
def _fill_rule_masks(
    kinds: Array, first: Array, codes: Array, by_code: Array, masks: Array
) -> None:
    words = masks.shape[1]
    for variable in range(kinds.size):
        n_rules = first[variable + 1] - first[variable]
        for code in range(n_rules + 1):
            for word in range(words):
                by_code[code, word] = 0
        for row in range(codes.shape[1]):
            by_code[codes[variable, row], row >> 6] |= np.uint64(1) << np.uint64(row & 63)
        for cut in range(n_rules):
            rule = first[variable] + cut
            if kinds[variable] == SUBSETS:
                for code in range(min(cut + 1, MAX_SUBSET_LEVELS)):
                    if (cut + 1) >> code & 1:
                        for word in range(words):
                            masks[rule, word] |= by_code[code, word]
            elif kinds[variable] == ORDERED and cut > 0:
                for word in range(words):
                    masks[rule, word] = masks[rule - 1, word] | by_code[cut, word]
            else:
                for word in range(words):
                    masks[rule, word] = by_code[cut, word]
