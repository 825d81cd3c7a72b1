"""Missing values for the selection design, by multivariate amputation (Schouten et al. 2018)."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import expit

from riaft_dist.base.types import Array

INCOMPLETE_SHARE = 0.4


def ampute(frame: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    """Return a copy of the table with gaps in x5 to x8.

    The rows are dealt into eight patterns; in each, a score of other values decides who has gaps.
    """
    x3, x4, x5, x6, x7 = (frame[f"x{j}"].to_numpy() for j in range(3, 8))
    patterns = [  # share of the rows, columns lost, score, whether both of its tails are at risk
        (0.30, ["x5"], x3 + x4 + x3 * x4, False),
        (0.09, ["x6"], x3 + x4 + x5 + x5**2 + x3 * x4, False),
        (0.09, ["x7"], x4 + x5 + x6 + x6**2 + x4 * x5, False),
        (0.08, ["x8"], x5 + x6 + x7 + x6 * x7, False),
        (0.08, ["x5", "x6"], x3 + x4, False),
        (0.16, ["x6", "x7"], x5, True),
        (0.10, ["x7", "x8"], x4 + x5 + 0.5 * x4 * x5, True),
        (0.10, ["x6", "x8"], x3 + x4 + x3 * x4, True),
    ]
    dealt = rng.choice(len(patterns), len(frame), p=[share for share, *_ in patterns])
    amputed = frame.copy()
    for number, (_, columns, score, both_tails) in enumerate(patterns):
        rows = np.flatnonzero(dealt == number)
        if rows.size:
            lost = rng.random(rows.size) < _risk(score[rows], both_tails)
            amputed.loc[frame.index[rows[lost]], columns] = np.nan
    return amputed


def _risk(score: Array, both_tails: bool) -> Array:
    """A logistic function of the standardised score, shifted to average INCOMPLETE_SHARE."""
    z = (score - score.mean()) / (score.std() or 1)
    z = np.abs(z) if both_tails else z
    shift = brentq(lambda s: expit(z + s).mean() - INCOMPLETE_SHARE, -50, 50)
    return np.asarray(expit(z + shift))
