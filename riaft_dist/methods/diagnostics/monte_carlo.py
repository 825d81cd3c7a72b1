"""How far another seed would move the average effects, relative to their posterior spread."""

import numpy as np

from riaft_dist.base.types import Array

MAX_ERROR = 0.1
_FEWEST_BATCHES = 8


def monte_carlo_error(points: Array, draws: Array, imputations: int) -> float:
    """Give the largest standard error of the mean of `points`, over the spread of `draws`.

    Both end in an axis of draws, imputation by imputation. The error is that of batch means. An
    imputation is one batch; with only a few, their chains are cut into several.
    """
    count = imputations * -(-_FEWEST_BATCHES // imputations)
    if points.shape[-1] < count:
        return 1.0
    means = np.array([batch.mean(axis=-1) for batch in np.array_split(points, count, axis=-1)])
    errors = means.std(axis=0, ddof=1) / np.sqrt(count) / draws.std(axis=-1).clip(1e-12)
    return float(np.nan_to_num(errors).max())
