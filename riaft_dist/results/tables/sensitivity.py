"""sensitivity.csv: the average effects, corrected for each scenario of hidden confounding."""

import numpy as np
import pandas as pd

from riaft_dist.methods.confounding.tipping import UNADJUSTED, verdict
from riaft_dist.methods.effects.pooling import ATE, INTERVAL, summarise
from riaft_dist.results.fitted import Fitted
from riaft_dist.results.tables.table import PAIR, Table, with_sensitivity
from riaft_dist.survival.scales import SCALES


def make(fitted: Fitted) -> pd.DataFrame:
    """Tabulate each pair's corrected ATE, by scenario and scale.

    `strength` is the bias that a scenario implies for a pair's ATE on log time. Every scenario
    takes the doubly robust correction of the unadjusted estimate, and of each of its limits.
    """
    assert fitted.effects and fitted.sensitivity
    fit, scenarios, refits = fitted.effects, fitted.sensitivity.scenarios, fitted.sensitivity.means
    arms, shares = fitted.cohort.arm_labels, np.bincount(fitted.cohort.arm) / fitted.cohort.size
    rows = []
    for name in (UNADJUSTED, *scenarios):
        bias = scenarios[name].at(0.5) @ shares if name in scenarios else np.zeros(len(arms))
        for pair, (a, b) in enumerate(fit.stage.pairs):
            found = fit.averages.reported[pair, ATE]
            if name in refits:
                correction = found - fit.averages.model[pair, ATE]
                found = summarise(refits[name][a] - refits[name][b]).T + correction
            strength = round(bias[a] - bias[b], 12) + 0.0  # never -0
            for scale, (estimate, lower, upper) in zip(SCALES, found, strict=True):
                about = name, arms[a], arms[b], strength, scale
                rows.append((*about, estimate, lower, upper, verdict(lower, upper)))
    columns = ["scenario", *PAIR, "strength", "scale", *INTERVAL, "conclusion"]
    return pd.DataFrame(rows, columns=columns)


TABLE = Table("sensitivity.csv", make, with_sensitivity, ("scenario", *PAIR, "scale", "conclusion"))
