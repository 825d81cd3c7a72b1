"""What the report knows of each figure."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

from riaft_dist.results.findings import Findings


class Plot(NamedTuple):
    """A figure's name, and how to draw it.

    With a section and a caption, the page places it by itself; or else a template does.
    """

    name: str  # of its file, and for `Result.plot`
    draw: Callable[[Findings], Figure]
    section: str = ""  # "cohort", "variables", "effects" or "checks": it comes at the end of that
    caption: str = ""
