"""dependence.csv: the cohort's outcome, were a selected variable set to each value."""

import pandas as pd

from riaft_dist.methods.dependence import shape_of
from riaft_dist.methods.effects.pooling import INTERVAL, summarise
from riaft_dist.methods.subgroups.tree import printed
from riaft_dist.results.fitted import DependenceFit, Fitted
from riaft_dist.results.summary import Dependence
from riaft_dist.results.tables.table import Table, with_selection
from riaft_dist.survival.kinds import OutcomeKind
from riaft_dist.survival.scales import towards_event

_TEXT = ("variable", "value", "scale")


def make(fitted: Fitted) -> pd.DataFrame:
    assert fitted.dependence
    scales, rows = fitted.cohort.outcome.kind.scales, []
    for variable, levels, grid, means in fitted.dependence.profiles:
        values = [levels[int(value)] if levels else printed(value) for value in grid]
        for scale, draws in zip(scales, means, strict=True):
            for value, interval in zip(values, summarise(draws).T, strict=True):
                rows.append((variable, value, scale, *interval))
    return pd.DataFrame(rows, columns=[*_TEXT, *INTERVAL]).astype(dict.fromkeys(INTERVAL, float))


def dependence_record(fit: DependenceFit, kind: OutcomeKind) -> Dependence:
    """Give the horizon, and how the risk of the event by then runs with each variable."""
    scale = kind.risk_scale
    place, sign = kind.scales.index(scale), towards_event(scale)
    shapes = {p.variable: shape_of(sign * p.means[place], bool(p.levels)) for p in fit.profiles}
    return Dependence(horizon=fit.horizon, shapes=shapes)


TABLE = Table("dependence.csv", make, with_selection, _TEXT)
