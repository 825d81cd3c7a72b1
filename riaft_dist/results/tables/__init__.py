"""The tables of an analysis, in the user's own names and labels. Each has one module.

A table that is listed here is made, written, logged and loaded, and is an attribute of `Result`.
"""

from riaft_dist.results.summary import AnalysisSummary
from riaft_dist.results.tables import (
    ate,
    balance,
    classical,
    cluster_effects,
    clusters,
    curves,
    dependence,
    draws,
    heterogeneity,
    iste,
    selection,
    sensitivity,
    strata,
    subgroups,
    targeting,
    tipping_points,
)
from riaft_dist.results.tables.table import Table

TABLES = (
    selection.TABLE,
    dependence.TABLE,
    ate.TABLE,
    curves.TABLE,
    balance.TABLE,
    classical.TABLE,
    strata.TABLE,
    targeting.TABLE,
    iste.TABLE,
    clusters.TABLE,
    subgroups.TABLE,
    draws.TABLE,
    cluster_effects.TABLE,
    heterogeneity.TABLE,
    sensitivity.TABLE,
    tipping_points.TABLE,
)


def tables_of(summary: AnalysisSummary) -> list[Table]:
    """List the tables that this run has."""
    return [table for table in TABLES if table.applies(summary)]
