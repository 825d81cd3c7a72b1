"""report.html: one page with everything inside it."""

from collections.abc import Iterable, Mapping
from typing import Any

from riaft_dist.base.errors import alerts_in
from riaft_dist.model.summaries import INTERVAL
from riaft_dist.report import familiar, methods_text, prose
from riaft_dist.report.drawing import as_svg, draw
from riaft_dist.report.figures import plots_of
from riaft_dist.report.figures.rows import MAX_VARIABLES
from riaft_dist.report.references import references_in
from riaft_dist.report.templates import templates
from riaft_dist.report.text import directions, for_whom, headline, robustness, wording
from riaft_dist.report.text.formatting import (
    describe_cohort,
    interval,
    landmark_sentence,
    scale_names,
    selection_question,
    shown_scales,
    time_name,
)
from riaft_dist.results.files import REPORT_FILE, figure_file
from riaft_dist.results.findings import Findings
from riaft_dist.survival.kinds import OutcomeKind


def report_files(findings: Findings) -> dict[str, bytes]:
    """Make the page and its figures, by their paths in the result folder."""
    drawn = {name: as_svg(draw(plot, findings)) for name, plot in plots_of(findings).items()}
    figures = findings.stored_figures | drawn
    files = {figure_file(name): svg for name, svg in figures.items()}
    return files | {REPORT_FILE: _page(findings, figures).encode()}


def _interval_of(row: Mapping[str, Any]) -> str:
    return interval(*(row[name] for name in INTERVAL))


def _by_scale(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """Print one row of each scale, in the order of `shown_scales`."""
    return list(map(_interval_of, sorted(rows, key=lambda row: row["scale"] == "log_time")))


def _page(findings: Findings, figures: Mapping[str, bytes]) -> str:
    environment = templates(figures)
    environment.filters["interval"] = _interval_of
    environment.filters["by_scale"] = _by_scale
    environment.filters["ratio_finding"] = prose.ratio_finding
    summary, methods = findings.summary, methods_text.methods(findings.summary)
    return environment.get_template("report.html").render(
        findings=findings,
        alerts=alerts_in(summary.warnings),
        tables=findings.tables,
        plots=plots_of(findings).values(),
        summary=summary,
        settings=summary.settings,
        details=findings.details,
        cohort=describe_cohort(summary),
        scales=scale_names(summary.settings) if "ate" in findings.tables else {},
        shown_scales=shown_scales(summary.settings) if "ate" in findings.tables else {},
        time=time_name(summary.settings),
        estimator=OutcomeKind.of(summary.settings).estimator,
        landmark=landmark_sentence(summary.settings),
        question=selection_question(summary.settings),
        prose=prose,
        headline=headline,
        directions=directions,
        for_whom=for_whom,
        familiar=familiar,
        wording=wording,
        methods=methods,
        references=references_in(" ".join(methods.values())),
        robustness=robustness,
        max_variables=MAX_VARIABLES,
    )
