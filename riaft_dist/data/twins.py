"""Rows that agree far more than chance allows, and so may be one patient's."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from riaft_dist.base.types import Array

_FEWEST_COLUMNS, _FEWEST_PAIRS = 3, 10
_FEW_LEVELS = 10
_MOST_COMPARED = 20
_MOST_ROWS = 12  # of a patient, on average; larger sets of twins are hospitals
_STEADY = 0.5  # of the way from chance to full agreement


class Twins(NamedTuple):
    share: float  # of the rows that have one
    apart: list[str]  # the columns in which twins may differ


def find_twins(codes: dict[str, Array], time: Array) -> Twins | None:
    """Find them, given the covariates and the time as sorted codes, with -1 for a gap."""
    rng = np.random.default_rng(0)
    hashes = {name: (own + 2) * rng.integers(2**62) for name, own in codes.items()}  # sums wrap
    for apart, with_time in _candidates(codes, time):
        names = [name for name in codes if name not in apart]
        if len(names) < _FEWEST_COLUMNS:
            continue
        baseline = np.sum([hashes[name] for name in names], axis=0)
        keys = baseline + time * with_time
        share = _twinned(keys)
        if share < max(0.2, 2 * _FEWEST_PAIRS / keys.size):
            continue
        if np.unique(keys).size * _MOST_ROWS < keys.size:
            continue
        if with_time:
            clear = share >= 4 * _twinned(baseline + rng.permutation(time))
        else:
            # Shuffling each column by itself undoes their correlations too, so the bar is higher.
            own = _without_recodings(names, codes)
            chance = _twinned(np.sum([rng.permutation(hashes[name]) for name in own], axis=0))
            clear = share >= max(0.6, 20 * chance) or (share >= 0.95 and chance <= 0.2)
        if clear:
            return Twins(share, apart)
    return None


def _without_recodings(names: list[str], codes: dict[str, Array]) -> list[str]:
    """Leave out the columns that follow from another, as a band does from its number."""
    sizes = {name: pd.unique(codes[name]).size for name in names}
    kept = list(names)
    for finer in sorted(names, key=lambda name: -sizes[name])[:_MOST_COMPARED]:
        pairs = {name: codes[finer] * (codes[name].size + 1) + codes[name] for name in kept}
        follow = [name for name in kept if pd.unique(pairs[name]).size == sizes[finer]]
        if len(follow) == len(names):  # as from an identifier, which is unrelated to their order
            follow = [n for n in follow if abs(np.corrcoef(codes[finer], codes[n])[0, 1]) > 0.5]
        if finer in kept:
            kept = [name for name in kept if name == finer or name not in follow]
    return kept


def _twinned(keys: Array) -> float:
    return float(pd.Series(keys).duplicated(keep=False).mean())


def _candidates(codes: dict[str, Array], time: Array) -> Iterator[tuple[list[str], bool]]:
    """Yield the columns in which a patient's rows might differ, and whether they share a time."""
    yield [], False
    yield [], True
    few = [name for name, own in codes.items() if own.max() < _FEW_LEVELS]
    for name in few[:_MOST_COMPARED]:
        yield [name], False
    # Visits repeat the outcome and the baseline, beside measurements that change. Sorted by the
    # time and by the right column, a patient's rows are neighbours.
    finest = sorted(codes.values(), key=np.max)
    order = min(
        (np.lexsort((own, time)) for own in finest[-5:]),
        key=lambda rows: sum(np.count_nonzero(np.diff(own[rows])) for own in finest),
        default=np.argsort(time),
    )
    tied, changing = np.diff(time[order]) == 0, []
    for name, own in codes.items() if tied.sum() >= _FEWEST_PAIRS else ():
        chance = ((np.bincount(own + 1) / own.size) ** 2).sum()
        if (np.diff(own[order])[tied] == 0).mean() < chance + _STEADY * (1 - chance):
            changing.append(name)
    yield changing, True
