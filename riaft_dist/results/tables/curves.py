"""curves.csv: the cohort's outcomes over time under each arm, and their differences."""

import numpy as np
import pandas as pd

from riaft_dist.methods.effects.averages import summarise_about
from riaft_dist.methods.effects.pooling import ATE, INTERVAL
from riaft_dist.results.fitted import Fitted
from riaft_dist.results.tables.table import PAIR, Table, with_effects
from riaft_dist.survival.kinds import OutcomeKind

_TEXT = (*PAIR, "scale")


def make(fitted: Fitted) -> pd.DataFrame:
    assert fitted.effects
    fit, points, draws = fitted.effects, fitted.effects.means.points, fitted.effects.means.draws
    labels = [*((arm, None) for arm in fitted.cohort.arm_labels), *fit.pair_labels]
    curves = [summarise_about(*own) for own in zip(points, draws, strict=True)]
    settings = fit.stage.plan.settings
    scales, times = OutcomeKind.of(settings).curve_scales, fit.stage.curve_times
    if settings.landmark:
        times = np.append((settings.landmark + times[:-1]).round(10), settings.horizon or 0)
    for pair, (a, b) in enumerate(fit.stage.pairs):
        curves.append(summarise_about(points[a] - points[b], draws[a] - draws[b]))
        curves[-1][..., -1] = fit.averages.reported[
            pair, ATE, -len(scales) :
        ].T  # to the last digit
    rows = [
        (*label, scale, time, *interval)
        for label, curve in zip(labels, curves, strict=True)
        for scale, by_time in zip(scales, np.moveaxis(curve, 0, -1), strict=True)
        for time, interval in zip(times, by_time, strict=True)
    ]
    table = pd.DataFrame(rows, columns=[*_TEXT, "time", *INTERVAL])
    return table


TABLE = Table("curves.csv", make, with_effects, _TEXT)
