"""Whether the correction's weights can be trusted, and whether it agrees with the model."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from riaft_dist.base.errors import counted, listing
from riaft_dist.base.records import Record
from riaft_dist.base.types import Array

_LEAST_EFFECTIVE = 1 / 3  # of an arm's known outcomes
_MOST_CAPPED = 0.02
_DISAGREE = 0.01  # a p-value, shared among the comparisons
_LEAST_OWN_VARIANCE = 0.25  # of the corrected effect's


class Weights(Record):
    """One arm's weights at the horizon, for the arm and for censoring together."""

    arm: str
    known: int  # patients whose outcome at the horizon is known
    effective: float  # Kish's effective sample size among them
    capped: int  # patients whose weight was cut down
    extreme: bool


class Agreement(Record):
    """How far the correction moved one average effect."""

    treatment: str
    reference: str
    scale: str
    difference: float  # corrected minus the model's
    p_value: float
    disagree: bool


def judge_weights(arms: Sequence[str], counts: Array, warnings: list[str]) -> list[Weights]:
    """Judge each arm's weights from `counts`: its known outcomes, effective size and capped."""
    rows = [
        Weights(
            arm=arm,
            known=round(known),
            effective=effective,
            capped=round(capped),
            extreme=effective < _LEAST_EFFECTIVE * known or capped > max(1, _MOST_CAPPED * known),
        )
        for arm, (known, effective, capped) in zip(arms, counts.T.tolist(), strict=True)
    ]
    if extreme := [row for row in rows if row.extreme]:
        sizes = (
            f"{row.effective:.0f} of {counted(row.known, 'known outcome')} in arm {row.arm!r}"
            for row in extreme
        )
        warnings.append(
            f"Some weights are extreme: the effective sample size is {', and '.join(sizes)}. "
            "The effects on survival and RMST rest on few patients, and on the model. Restrict "
            "the cohort to patients who could have received any arm, or give an earlier --horizon."
        )
    return rows


def judge_agreement(
    pairs: Sequence[tuple[str, str]],
    scales: Sequence[str],
    model: Array,
    corrected: Array,
    warnings: list[str],
) -> list[Agreement]:
    """Compare the two sets of draws, each (pairs, scales, draws), by Hausman's test.

    If the model is right, the difference has the variance that the correction adds.
    `scales` names the last scales, which are the corrected ones.
    """
    rows = []
    for (treatment, reference), own, moved in zip(pairs, model, corrected, strict=True):
        for scale in range(-len(scales), 0):
            difference, variance = moved[scale].mean() - own[scale].mean(), moved[scale].var()
            added = max(variance - own[scale].var(), _LEAST_OWN_VARIANCE * variance, 1e-300)
            p_value = float(2 * ndtr(-abs(difference) / np.sqrt(added)))
            rows.append(
                Agreement(
                    treatment=treatment,
                    reference=reference,
                    scale=scales[scale],
                    difference=float(difference),
                    p_value=p_value,
                    disagree=p_value < _DISAGREE / (len(scales) * len(pairs)),
                )
            )
    if names := dict.fromkeys(f"{r.treatment} vs {r.reference}" for r in rows if r.disagree):
        warnings.append(
            f"The corrected effect of {listing(names)} differs from the model's own by more than "
            "chance. Quote the corrected one. Patients' own effects and predictions are the "
            "model's, and may be off by as much: ate.csv has both figures."
        )
    return rows
