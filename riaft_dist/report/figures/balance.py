"""How far the arms differ in each covariate, before and after weighting."""

import numpy as np
from matplotlib.figure import Figure

from riaft_dist.report import style
from riaft_dist.report.figures.plot import Plot
from riaft_dist.results.findings import Findings

_MOST_ROWS = 24
_TOLERATED = 0.1
_CAPTION = (
    "Balance between the arms, before and after the weighting that corrects the average effects. "
    f"Below {_TOLERATED} is commonly called balanced. With several arms, each mark is that of the "
    f"pair that differs most. Up to {_MOST_ROWS} covariates or levels are shown, the worst first. "
    "The weights leave what chance could explain, and the outcome's model adjusts for that."
)


def plots(findings: Findings) -> list[Plot]:
    if not len(findings.tables.get("balance", ())):
        return []
    return [Plot("balance", draw, "cohort", _CAPTION)]


def draw(findings: Findings) -> Figure:
    table = findings.tables["balance"]
    terms = table.variable + (" = " + table.level).fillna("")
    sizes = table[["before", "after"]].abs().groupby(terms, sort=False).max()
    sizes = sizes.loc[sizes.max(axis=1).sort_values(ascending=False).index[:_MOST_ROWS]]
    names = [style.label(name, 44, 1) for name in sizes.index]
    figure = style.new_figure(style.rows_height(names, 1.0))
    axes, rows = figure.subplots(), np.arange(len(names))
    axes.axvline(_TOLERATED, color=style.MUTED, linewidth=0.8, linestyle="dashed")
    axes.hlines(rows, sizes.before, sizes.after, color=style.PALE)
    marks = axes.plot(sizes.before, rows, "s", color=style.MUTED, mfc="white", clip_on=False)
    marks += axes.plot(sizes.after, rows, "o", color=style.ACCENT, clip_on=False)
    axes.set(xlim=(0, None), xlabel="absolute standardised difference")
    style.name_rows(axes, names)
    style.legend(figure, marks, ["before", "after"])
    return figure
