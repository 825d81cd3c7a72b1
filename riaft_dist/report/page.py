"""report.html: one page with everything inside it."""

import base64
from collections.abc import Mapping

from jinja2 import Environment, PackageLoader, StrictUndefined

from riaft_dist.report import prose
from riaft_dist.report.figures import as_svg, draw
from riaft_dist.report.selection_plots import MAX_VARIABLES
from riaft_dist.results import robustness
from riaft_dist.results.result import Result
from riaft_dist.results.text import describe_cohort, interval, scale_names, time_name


def report_files(result: Result) -> dict[str, bytes]:
    """The page and its figures, by their paths in the result folder."""
    figures = {name: as_svg(draw(result, name)) for name in result.figures}
    files = {f"figures/{name}.svg": svg for name, svg in figures.items()}
    return files | {"report.html": _page(result, figures).encode()}


def _page(result: Result, figures: Mapping[str, bytes]) -> str:
    environment = Environment(
        loader=PackageLoader("riaft_dist", "report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["interval"] = lambda row: interval(
        row["estimate"], row["lower"], row["upper"]
    )
    environment.filters["count"] = "{:,.0f}".format
    summary = result.summary
    return environment.get_template("report.html").render(
        result=result,
        summary=summary,
        settings=summary["settings"],
        details=result._details,
        cohort=describe_cohort(summary),
        scales=scale_names(summary) if result.ate is not None else {},
        time=time_name(summary["settings"]),
        prose=prose,
        robustness=robustness,
        max_variables=MAX_VARIABLES,
        figures={name: base64.b64encode(svg).decode() for name, svg in figures.items()},
    )
