"""The figures of an analysis. Each has one module, whose `plots` says what a run can show.

A figure that is listed here is written to figures/, and is offered by `Result.plot`.
"""

from riaft_dist.report.figures import (
    balance,
    cluster_effects,
    clusters,
    curves,
    dependence,
    effects,
    fit,
    frequency,
    importance,
    individual_effects,
    kaplan_meier,
    overlap,
    sensitivity,
    strata,
    subgroups,
    traces,
)
from riaft_dist.report.figures.plot import Plot
from riaft_dist.results.findings import Findings

FIGURES = (
    kaplan_meier.plots,
    balance.plots,
    importance.plots,
    dependence.plots,
    curves.plots,
    strata.plots,
    frequency.plots,
    effects.plots,
    individual_effects.plots,
    subgroups.plots,
    clusters.plots,
    cluster_effects.plots,
    sensitivity.plots,
    fit.plots,
    overlap.plots,
    traces.plots,
)


def plots_of(findings: Findings) -> dict[str, Plot]:
    """List the figures that can be drawn from these findings, by name."""
    return {plot.name: plot for plots in FIGURES for plot in plots(findings)}
