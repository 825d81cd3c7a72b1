"""draws.parquet: the traces of the effects stage."""

import numpy as np
import pandas as pd

from riaft_dist.base.types import Array
from riaft_dist.methods.diagnostics.convergence import ON_SURVIVAL
from riaft_dist.results.fitted import EffectsFit, Fitted
from riaft_dist.results.tables.table import Table, with_effects

PLACE = ("imputation", "chain", "draw")
_WITH_COMPETING = ("ate on incidence", "ate on no event")


def named_traces(fit: EffectsFit) -> dict[str, Array]:
    """Name the quantities whose mixing is checked. Each is (imputations, chains, draws)."""
    traces, arms = fit.posterior.traces, fit.stage.cohort.arm_labels
    named = {"sigma": traces.sigma}
    if traces.cluster_sd.any():
        named["cluster_sd"] = traces.cluster_sd
    prefixes = _WITH_COMPETING if fit.stage.plan.settings.competing else ("ate", ON_SURVIVAL)
    for prefix, means in zip(prefixes, (traces.first_scale, traces.survival), strict=True):
        if len(means):
            for a, b in fit.stage.pairs:
                named[f"{prefix}: {arms[a]} vs {arms[b]}"] = means[a] - means[b]
    return named


def make(fitted: Fitted) -> pd.DataFrame:
    assert fitted.effects
    traces = named_traces(fitted.effects)
    places = np.indices(traces["sigma"].shape).reshape(len(PLACE), -1)
    index = dict(zip(PLACE, places, strict=True))
    return pd.DataFrame(index | {name: trace.ravel() for name, trace in traces.items()})


def chains_of(table: pd.DataFrame, imputation: int) -> dict[str, Array]:
    """Take one imputation's traces from the table, each as (chains, draws)."""
    rows = table[table.imputation == imputation]
    shape, quantities = (rows.chain.nunique(), -1), rows.columns.drop(list(PLACE))
    return {name: rows[name].to_numpy(copy=True).reshape(shape) for name in quantities}


TABLE = Table("draws.parquet", make, with_effects)
