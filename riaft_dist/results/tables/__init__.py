"""The tables of an analysis, in the user's own names and labels. Each has one module.

A table that is listed here is made, written, logged and loaded, and is an attribute of `Result`.
"""

from riaft_dist.results.summary import AnalysisSummary
from riaft_dist.results.tables import (
    ate,
    balance,
    cluster_effects,
    clusters,
    curves,
    draws,
    heterogeneity,
    iste,
    selection,
    sensitivity,
    subgroups,
    tipping_points,
)
from riaft_dist.results.tables.table import Table

TABLES = (
    selection.TABLE,
    ate.TABLE,
    curves.TABLE,
    balance.TABLE,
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
