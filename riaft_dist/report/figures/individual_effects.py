"""How the patients' own effects are spread."""

import numpy as np
from matplotlib.figure import Figure

from riaft_dist.report import style
from riaft_dist.report.figures.plot import Plot
from riaft_dist.report.figures.rows import panels_by_scale
from riaft_dist.results.findings import Findings

_CAPTION = (
    "How the patients' own estimated effects are spread. Each is uncertain, so spread alone does "
    "not show that effects differ. Even an equal effect on log time changes the risk more for some "
    "patients than for others, because their risks differ to begin with."
)


def plots(findings: Findings) -> list[Plot]:
    if "iste" not in findings.tables:
        return []
    return [Plot("individual_effects", draw, "effects", _CAPTION)]


def draw(findings: Findings) -> Figure:
    figure, panels, pairs = panels_by_scale(findings, 0.6)
    groups = (
        findings.tables["iste"].groupby(["treatment", "reference", "scale"], sort=False).estimate
    )
    for scale, axes in panels.items():
        estimates = [groups.get_group((*pair, scale)) for pair in pairs]
        low, high = min(0, np.min(estimates)), max(0, np.max(estimates))
        edges = np.linspace(low - 1e-9, high + 1e-9, 61)
        for row, values in enumerate(estimates):
            counts, _ = np.histogram(values, edges)
            top = row + 0.35 - 0.8 * counts / counts.max()
            axes.stairs(top, edges, baseline=row + 0.35, fill=True, color=style.ACCENT, alpha=0.75)
            axes.axhline(row + 0.35, color=style.PALE, linewidth=0.6)
    return figure
