"""Whether every kind of patient could have received every arm."""

from typing import NamedTuple

import numpy as np

from riaft_dist.base.errors import counted
from riaft_dist.base.records import Record
from riaft_dist.base.types import Array

BINS = np.linspace(0, 1, 41)
_TOLERATED = 0.05  # share outside common support, beyond what chance leaves there


class Overlap(NamedTuple):
    histograms: Array  # (arm scored, arm received, bins) counts of patients
    support: Array  # (arm scored, 2) the range of that score which all arms reach
    outside: Array  # (arm received,) counts of patients


class Support(Record):
    """The patients outside common support."""

    outside: int
    share: float
    by_arm: dict[str, int]
    poor: bool


def common_support(scores: Array, received: Array) -> Overlap:
    """Find the range of propensity scores that all arms reach, and count who is outside it.

    A patient is inside if each of their scores is within its range in every arm.
    """
    by_arm = [scores[received == arm] for arm in range(scores.shape[1])]
    low = np.max([part.min(axis=0) for part in by_arm], axis=0)
    high = np.min([part.max(axis=0) for part in by_arm], axis=0)
    outside = ((scores < low) | (scores > high)).any(axis=1)
    histograms = [
        [np.histogram(part[:, arm], BINS)[0] for part in by_arm] for arm in range(low.size)
    ]
    counts = np.bincount(received[outside], minlength=low.size)
    return Overlap(np.array(histograms), np.column_stack([low, high]), counts)


def judge_overlap(arms: tuple[str, ...], overlap: Overlap, warnings: list[str]) -> Support:
    sizes = overlap.histograms[0].sum(axis=1)
    count = int(overlap.outside.sum())
    share = count / int(sizes.sum())
    # Even under randomisation, about 1 / n of the patients lie beyond each extreme of an arm of n.
    poor = bool(share > _TOLERATED + min(0.5, 2 * (len(arms) - 1) * (1 / sizes).sum()))
    if poor:
        warnings.append(
            f"{counted(count, 'patient')} ({share:.0%}) outside common support: some arm has "
            "nobody with propensity scores like theirs, so their effects are extrapolated. "
            "Restrict the cohort to patients who could have received any arm, or quote the ATT."
        )
    by_arm = dict(zip(arms, overlap.outside.tolist(), strict=True))
    return Support(outside=count, share=share, by_arm=by_arm, poor=poor)
