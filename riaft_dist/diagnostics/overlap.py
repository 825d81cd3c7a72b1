"""Whether every kind of patient could have received every arm."""

from typing import Any, NamedTuple
from warnings import catch_warnings

import numpy as np
from numpy.random import Generator

from riaft_dist.data.cohort import Cohort
from riaft_dist.errors import counted
from riaft_dist.sampler.state import Array

BINS = np.linspace(0, 1, 41)
_FOLDS = 4
_TOLERATED = 0.05  # share outside common support, beyond what chance leaves there
_MAX_TRAINING = 20_000


class Overlap(NamedTuple):
    histograms: Array  # (arm scored, arm received, bins) counts of patients
    support: Array  # (arm scored, 2) the range of that score which all arms reach
    outside: Array  # (arm received,) counts of patients


def propensity_scores(cohort: Cohort, codes: Array, rng: Generator) -> Array:
    """(patients, arms), by a cross-fitted multinomial logistic model of covariates and cluster."""
    from scipy import sparse
    from sklearn.linear_model import LogisticRegression
    from sklearn.preprocessing import OneHotEncoder

    labelled = np.array([bool(levels) for levels in cohort.levels], bool)
    covariates = codes[: labelled.size]
    ranks = covariates[~labelled].T.astype(np.float32)
    ranks = (ranks - ranks.mean(axis=0)) / ranks.std(axis=0).clip(1e-6)
    indicators = OneHotEncoder().fit_transform(np.vstack([covariates[labelled], cohort.cluster]).T)
    x = sparse.hstack([indicators, ranks, (ranks**2 - 1) / 2], "csr", np.float32)

    scores = np.zeros((cohort.size, len(cohort.arm_labels)))
    order = rng.permutation(cohort.size)
    for fold in range(_FOLDS):
        held = order[fold::_FOLDS]
        rest = np.delete(order, np.s_[fold::_FOLDS])[:_MAX_TRAINING]
        seen = np.unique(cohort.arm[rest])
        if seen.size == 1:
            scores[held, seen[0]] = 1
            continue
        with catch_warnings(action="ignore"):  # separated arms never converge
            # More covariates get a tighter prior, which keeps noise out of the scores.
            model = LogisticRegression(C=min(1, 2 / max(labelled.size, 1)), max_iter=200)
            scores[np.ix_(held, seen)] = model.fit(x[rest], cohort.arm[rest]).predict_proba(x[held])
    return scores


def common_support(scores: Array, received: Array) -> Overlap:
    """A patient is inside if each of their scores is within its range in every arm."""
    by_arm = [scores[received == arm] for arm in range(scores.shape[1])]
    low = np.max([part.min(axis=0) for part in by_arm], axis=0)
    high = np.min([part.max(axis=0) for part in by_arm], axis=0)
    outside = ((scores < low) | (scores > high)).any(axis=1)
    histograms = [
        [np.histogram(part[:, arm], BINS)[0] for part in by_arm] for arm in range(low.size)
    ]
    counts = np.bincount(received[outside], minlength=low.size)
    return Overlap(np.array(histograms), np.column_stack([low, high]), counts)


def judge_overlap(arms: tuple[str, ...], overlap: Overlap, warnings: list[str]) -> dict[str, Any]:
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
    return {"outside": count, "share": share, "by_arm": by_arm, "poor": poor}
