"""`log_run`, the twin of `riaft log`."""

import json
import os
from contextlib import ExitStack

from riaft_dist.errors import InputError, RunError, cause, writing
from riaft_dist.results.files import (
    FORMAT_VERSION,
    SUMMARY,
    present,
    result_files,
    stored_key,
    summary_file,
)
from riaft_dist.results.result import Result
from riaft_dist.results.scores import Scores
from riaft_dist.settings import RunOptions
from riaft_dist.storage.locks import locked
from riaft_dist.storage.places import Place, place_of

UNLOGGED = "Cannot log to MLflow"  # begins the warning that a successful logging withdraws


def log_run(
    run: Result | Scores | str | os.PathLike[str],
    *,
    tracking_uri: str | None = None,
    experiment: str | None = None,
) -> str:
    """Log a finished run, or its folder, to MLflow. Returns the MLflow run's id.

    The store and the experiment are by default those that the run was given. A record that was
    begun there is completed, so logging twice makes no second one.
    """
    folder = run.out if isinstance(run, Result | Scores) else run
    place = place_of(folder) if folder else None
    with ExitStack() as stack:
        if isinstance(run, Result):
            from riaft_dist.report.page import report_files

            files, summary = report_files(run) | result_files(run), run.summary
        elif isinstance(run, Scores):
            files, summary = run._files, run.summary
        else:
            assert place
            files = _read_folder(place)
            summary = json.loads(files[SUMMARY])
        if place:
            stack.enter_context(locked(place))
        from riaft_dist.results.tracking import Tracker

        stored = summary["settings"]
        options = RunOptions(
            tracking_uri=tracking_uri or _unless_overridden(stored["tracking_uri"]),
            experiment=experiment or stored["experiment"],
            log_patient_rows=stored["log_patient_rows"],
        )
        tracker = Tracker(
            options, summary.get("name", summary["command"]), summary["mlflow_run_id"]
        )
        tracker.open(summary, strict=True)
        kept = [text for text in summary["warnings"] if not text.startswith(UNLOGGED)]
        logged = summary | tracker.links() | {"warnings": kept}
        tracker.finish(logged, files | summary_file(logged))
        if tracker.problem:
            raise RunError(tracker.problem)
        summary |= logged
        if place and stored_key(place) == summary["run_key"]:
            with writing(place):
                place.write(summary_file(summary))
    return str(tracker.run_id)


def _unless_overridden(uri: str | None) -> str | None:
    """The stored URI has lost its password, so MLflow's own variable comes first."""
    return None if os.environ.get("MLFLOW_TRACKING_URI") else uri


def _read_folder(folder: Place) -> dict[str, bytes]:
    try:
        files = {name: (folder / name).read() for name in present(folder)}
        summary = json.loads(files[SUMMARY])
        version, _ = summary["format_version"], summary["run_key"]
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {cause(error)}.") from None
    except (LookupError, ValueError, TypeError):
        raise InputError(f"{folder} holds no finished run: it needs its {SUMMARY}.") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{folder} has format version {version}. Upgrade riaft-dist.")
    return files
