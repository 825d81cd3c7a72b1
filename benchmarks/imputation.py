"""What the imputer's small forests cost in accuracy, against miceforest's own defaults."""

import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.stats import spearmanr

from benchmarks.problems import cohort_of
from riaft_dist.data import mice
from riaft_dist.data.imputation import impute
from riaft_dist.studies.designs import selection_design

_FORESTS = {"ours": (mice.ITERATIONS, mice.FOREST), "miceforest's, 5 iterations": (5, {})}


def measure(_folder: Path) -> list[dict[str, Any]]:
    """Imputed against true values, averaged over x5 to x8 and six data sets."""
    rows = []
    for name, (iterations, forest) in _FORESTS.items():
        times, scores = [], []
        for seed in range(6):
            cohort = cohort_of(selection_design(seed, incomplete=True))
            truth, everyone = cohort_of(selection_design(seed)).values, np.arange(cohort.size)
            start = time.perf_counter()
            with patch.multiple(mice, ITERATIONS=iterations, FOREST=forest):
                filled = impute(cohort, everyone, everyone, False, np.random.default_rng(seed))
            times.append(time.perf_counter() - start)
            for j in range(4, 8):
                missing = np.isnan(cohort.values[:, j])
                guess, true = filled[missing, j], truth[missing, j]
                scores.append([spearmanr(guess, true)[0], guess.std() / true.std()])
        correlation, spread = np.mean(scores, axis=0).tolist()
        found = {"rank correlation": correlation, "spread over true spread": spread}
        rows.append({"forests": name, "seconds": float(np.median(times)), **found})
    return rows
