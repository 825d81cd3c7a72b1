"""Draws figures in the report's style, and saves them as SVG."""

import io
import warnings
from contextlib import AbstractContextManager

from matplotlib import rc_context
from matplotlib.figure import Figure

from riaft_dist.report import style
from riaft_dist.report.figures.plot import Plot
from riaft_dist.results.findings import Findings


def styled() -> AbstractContextManager[None]:
    return rc_context(style.RC)


def draw(plot: Plot, findings: Findings) -> Figure:
    with styled():
        return plot.draw(findings)


def as_svg(figure: Figure) -> bytes:
    file = io.BytesIO()
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        figure.savefig(
            file, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    return file.getvalue()
