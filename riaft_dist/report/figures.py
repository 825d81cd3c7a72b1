"""The figures that a result has, by name."""

import io
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial

from matplotlib import rc_context
from matplotlib.figure import Figure

from riaft_dist.report import (
    check_plots,
    effect_plots,
    robustness_plots,
    selection_plots,
    style,
    survival_plots,
)
from riaft_dist.results.result import Result


def available(result: Result) -> dict[str, Callable[[Result], Figure]]:
    figures: dict[str, Callable[[Result], Figure]] = {"kaplan_meier": survival_plots.kaplan_meier}
    if result.selection is not None:
        figures["importance"] = selection_plots.importance
        if result.summary["settings"]["decision"] == "vote":
            figures["frequency"] = selection_plots.frequency
    if result.ate is not None:
        figures["effects"] = effect_plots.effects
        figures["individual_effects"] = effect_plots.individual_effects
        for number, pair in enumerate(result.summary["subgroups"]):
            if pair["varies"]:
                figures[f"subgroups_{number + 1}"] = partial(
                    effect_plots.subgroup_tree, number=number
                )
        if result.summary["clusters"]:
            figures["clusters"] = effect_plots.clusters
        if result.cluster_effects is not None:
            figures["cluster_effects"] = robustness_plots.cluster_effects
        if result.sensitivity is not None:
            figures["sensitivity"] = robustness_plots.sensitivity
        figures["fit"] = survival_plots.fit
        figures |= {"overlap": check_plots.overlap, "traces": check_plots.traces}
    return figures


def styled() -> AbstractContextManager[None]:
    return rc_context(style.RC)


def draw(result: Result, name: str) -> Figure:
    with styled():
        return available(result)[name](result)


def as_svg(figure: Figure) -> bytes:
    file = io.BytesIO()
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        figure.savefig(
            file, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    return file.getvalue()
