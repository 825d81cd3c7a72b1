"""The public function `log_run`, which does what `riaft log` does."""

import os
from contextlib import ExitStack

from riaft_dist.api.loading import load_result
from riaft_dist.api.result import Result, findings_of
from riaft_dist.api.scores import Scores
from riaft_dist.base.errors import RunError, writing
from riaft_dist.base.keywords import checking_keywords
from riaft_dist.base.settings import RunOptions
from riaft_dist.base.storage.locks import locked
from riaft_dist.base.storage.places import place_of
from riaft_dist.report.text.console import describe_findings
from riaft_dist.report.text.scores import describe_table
from riaft_dist.results.files import result_files, stored_summary, summary_file
from riaft_dist.results.loading import read_folder
from riaft_dist.results.summary import RunSummary, parse_summary


@checking_keywords
def log_run(
    run: Result | Scores | str | os.PathLike[str],
    *,
    tracking_uri: str | None = None,
    experiment: str | None = None,
) -> str:
    """Log a finished run to MLflow, as after its store was down.

    A record that was begun there is completed, so logging twice makes no second one.

    Parameters
    ----------
    run : Result, Scores, str or path
        What a run returned, or its folder.
    tracking_uri : str
        The MLflow store (default: MLFLOW_TRACKING_URI, or else the run's own).
    experiment : str
        The MLflow experiment (default: the run's own).

    Returns
    -------
    str
        The id of the MLflow run.
    """
    folder = run.out if isinstance(run, Result | Scores) else run
    place = place_of(folder) if folder else None
    summary, files = _contents(run)
    with ExitStack() as stack:
        if place:
            stack.enter_context(locked(place))
        _log(summary, files, _findings_text(run), tracking_uri, experiment)
        if isinstance(run, Result | Scores):
            run.summary.update(summary.to_json())
        if place and (stored := stored_summary(place)) and stored.run_key == summary.run_key:
            with writing(place):
                place.write(summary_file(summary))
    return str(summary.mlflow_run_id)


def _contents(run: Result | Scores | str | os.PathLike[str]) -> tuple[RunSummary, dict[str, bytes]]:
    if isinstance(run, Result):
        from riaft_dist.report.page import report_files  # imports matplotlib

        findings = findings_of(run)
        return findings.summary, report_files(findings) | result_files(findings)
    if isinstance(run, Scores):
        return parse_summary(run.summary), run._files
    return read_folder(place_of(run))


def _findings_text(run: Result | Scores | str | os.PathLike[str]) -> str:
    found = run if isinstance(run, Result | Scores) else load_result(run)
    if isinstance(found, Result):
        return describe_findings(findings_of(found))
    assert found.table is not None
    return describe_table(parse_summary(found.summary), found.table)


def _log(
    summary: RunSummary,
    files: dict[str, bytes],
    findings: str,
    tracking_uri: str | None,
    experiment: str | None,
) -> None:
    """Log the files, and note the MLflow run in the summary."""
    from riaft_dist.tracking.tracker import UNLOGGED, Tracker  # imports MLflow

    # The stored URI has lost its password, so MLflow's own variable comes before it.
    stored_uri = None if os.environ.get("MLFLOW_TRACKING_URI") else summary.settings.tracking_uri
    options = RunOptions(
        tracking_uri=tracking_uri or stored_uri,
        experiment=experiment or summary.settings.experiment,
        log_patient_rows=summary.settings.log_patient_rows,
    )
    tracker = Tracker(options, summary.name, summary.mlflow_run_id)
    tracker.open(summary, strict=True)
    tracker.link(summary)
    summary.warnings = [text for text in summary.warnings if not text.startswith(UNLOGGED)]
    tracker.finish(summary, files | summary_file(summary), findings)
    if tracker.problem:
        raise RunError(tracker.problem)
