"""Thresholds: a few sharp steps in a numeric covariate, each in one arm or in all.

The trees' leaves share one small variance, and the smooth terms cannot turn a corner, so both blur
a large step. A threshold's column is 1(code ≤ cut) less its regression on the covariate's linear
term, which it would otherwise have to trade with.
"""

import math

from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.sampler.draws import Draws
from riaft_dist.sampler.flexible.basis import MAX_CODES
from riaft_dist.sampler.flexible.by_bin import clear_bins, subtract_by_bin, sum_by_bin
from riaft_dist.sampler.flexible.state import Bins, Flexible, Hyperprior
from riaft_dist.sampler.jit import inline, kernel
from riaft_dist.sampler.rules import SUBSETS
from riaft_dist.sampler.state import Design, State

VARIABLE, CUT, GROUP = range(3)  # of a threshold's place; a group is 0 for all, or 1 + an arm


@kernel
def _add_column(bins: Bins, place: Array, amount: float, by_bin: Array) -> None:
    """Add so many times a threshold's column to each bin of its group."""
    variable = place[VARIABLE]
    cut = place[CUT]
    linear = bins.table[bins.first[variable]]
    level = bins.step_lines[variable, 0, cut]
    slope = bins.step_lines[variable, 1, cut]
    for arm in range(bins.squares.shape[1]):
        if place[GROUP] == 0 or place[GROUP] == 1 + arm:
            for code in range(bins.n_codes[variable]):
                column = (code <= cut) - level - slope * linear[code]
                by_bin[arm * MAX_CODES + code] += amount * column


@kernel
def subtract_thresholds(bins: Bins, flexible: Flexible, residual: Array) -> None:
    values = flexible.work[0]
    for slot in range(flexible.thresholds.size):
        if flexible.thresholds[slot]:
            place = flexible.threshold_places[slot]
            n = bins.n_codes[place[VARIABLE]]
            clear_bins(values, n)
            _add_column(bins, place, flexible.thresholds[slot], values)
            subtract_by_bin(residual, bins.of_row[place[VARIABLE]], n, values)


@inline
def _tabulate(
    bins: Bins, variable: int, n_cuts: int, sums: Array, change: Array, found: Array
) -> None:
    """Put each column's product with the partial residual, and its squares, in `found`.

    That is (2, groups, cuts). The partial residual's sums by bin are `sums` less the `change`.
    """
    linear = bins.table[bins.first[variable]]
    n = bins.n_codes[variable]
    for cut in range(n_cuts):
        found[0, 0, cut] = found[1, 0, cut] = 0
    for arm in range(bins.squares.shape[1]):
        counts = bins.counts[variable, arm]
        start = arm * MAX_CODES
        of_r = of_rx = of_1 = of_x = of_xx = 0.0
        for code in range(n):
            sums[start + code] -= counts[code] * change[start + code]
            of_r += sums[start + code]
            of_rx += sums[start + code] * linear[code]
            of_1 += counts[code]
            of_x += counts[code] * linear[code]
            of_xx += counts[code] * linear[code] ** 2
        below_r = below_1 = below_x = 0.0
        for cut in range(n_cuts):
            if cut < n:
                below_r += sums[start + cut]
                below_1 += counts[cut]
                below_x += counts[cut] * linear[cut]
            level = bins.step_lines[variable, 0, cut]
            slope = bins.step_lines[variable, 1, cut]
            product = below_r - level * of_r - slope * of_rx
            squares = below_1 - 2 * (level * below_1 + slope * below_x)
            squares += level**2 * of_1 + 2 * level * slope * of_x + slope**2 * of_xx
            found[0, 1 + arm, cut] = product
            found[1, 1 + arm, cut] = squares
            found[0, 0, cut] += product
            found[1, 0, cut] += squares


@kernel
def draw_threshold(
    design: Design,
    bins: Bins,
    hyper: Hyperprior,
    state: State,
    flexible: Flexible,
    slot: int,
    rng: Generator,
) -> None:
    """Draw one threshold's cut, group and coefficient together, from their conditional.

    The variable, the cut and the group are uniform a priori, and the coefficient is zero or normal.
    While it is zero the variable is free, and is drawn afresh. One pass over the rows gives every
    cut's Bayes factor, √(λ / (q + λ)) exp(p² / (q + λ) / 2σ²), for its column's product p with the
    partial residual, its sum of squares q, and λ = σ² / the coefficient's variance.
    """
    place = flexible.threshold_places[slot]
    if flexible.thresholds[slot] == 0:
        place[VARIABLE] = bins.stepped[int(rng.random() * bins.stepped.size)]
    variable = place[VARIABLE]
    n = bins.n_codes[variable]
    n_cuts = design.first_rule[variable + 1] - design.first_rule[variable]
    sums = flexible.work[0]
    change = flexible.work[1]
    found = flexible.by_cut
    sum_by_bin(state.residual, bins.of_row[variable], n, sums)
    clear_bins(change, n)
    _add_column(bins, place, -flexible.thresholds[slot], change)
    _tabulate(bins, variable, n_cuts, sums, change, found)

    sigma2 = state.variances[0].sigma2
    ridge = sigma2 / hyper.threshold_variance
    n_groups = found.shape[1]
    highest = 0.0
    for group in range(n_groups):
        for cut in range(n_cuts):
            power = found[0, group, cut] ** 2 / (found[1, group, cut] + ridge) / (2 * sigma2)
            found[2, group, cut] = power
            highest = max(highest, power)
    total = without = math.exp(-highest) * n_groups * n_cuts / hyper.threshold_odds
    for group in range(n_groups):
        for cut in range(n_cuts):
            occam = math.sqrt(ridge / (found[1, group, cut] + ridge))
            total += occam * math.exp(found[2, group, cut] - highest)
            found[2, group, cut] = total

    before = flexible.thresholds[slot]
    flexible.thresholds[slot] = 0
    chosen = rng.random() * total
    if chosen >= without:
        group = cut = 0
        while found[2, group, cut] < chosen:
            group = group + (cut + 1) // n_cuts
            cut = (cut + 1) % n_cuts
        place[GROUP] = group
        place[CUT] = cut
        weight = 1 / (found[1, group, cut] + ridge)
        drawn = weight * found[0, group, cut] + math.sqrt(sigma2 * weight) * rng.standard_normal()
        flexible.thresholds[slot] = drawn
        _add_column(bins, place, drawn, change)
    if before or flexible.thresholds[slot]:
        subtract_by_bin(state.residual, bins.of_row[variable], n, change)


@inline
def _append_split(draws: Draws, draw: int, rule: int, step: float, node: int, left: int) -> None:
    split = draws.splits[draws.first_split[draw + 1]]
    split.rule = rule
    split.step = step
    split.node = node
    split.left = left
    draws.first_split[draw + 1] += 1


@kernel
def store_thresholds(
    design: Design, bins: Bins, flexible: Flexible, draws: Draws, draw: int
) -> None:
    """Add each threshold to a stored draw, as one more tree and a change to its linear terms."""
    n_arms = bins.squares.shape[1]
    first_arm_rule = design.first_rule[design.kinds.size - 1]
    for slot in range(flexible.thresholds.size):
        size = flexible.thresholds[slot]
        if size == 0:
            continue
        place = flexible.threshold_places[slot]
        variable = place[VARIABLE]
        arm = place[GROUP] - 1 if n_arms > 1 else -1
        for own in range(n_arms):
            if arm < 0 or arm == own:
                terms = draws.terms[draw, own]
                terms[-1] -= size * bins.step_lines[variable, 0, place[CUT]]
                terms[bins.first[variable]] -= size * bins.step_lines[variable, 1, place[CUT]]
        rule = design.first_rule[variable] + place[CUT]
        by_subsets = design.kinds[design.kinds.size - 1] == SUBSETS
        # No subset has the last arm: it is what the subset of all the others leaves.
        is_last = by_subsets and arm == n_arms - 1
        _append_split(draws, draw, rule, size if arm < 0 or is_last else 0.0, 0, 1)
        if is_last:
            _append_split(draws, draw, first_arm_rule + (1 << arm) - 2, -size, 1, 3)
        elif arm >= 0:
            rule = first_arm_rule + ((1 << arm) - 1 if by_subsets else arm)
            _append_split(draws, draw, rule, size, 1, 3)
