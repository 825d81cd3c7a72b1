"""A `Tracker` that lives in the assistant's process, so that this one never imports MLflow."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from riaft_dist.base.assistant import Assistant
from riaft_dist.base.settings import RunOptions
from riaft_dist.results.summary import RunSummary

if TYPE_CHECKING:
    from riaft_dist.pipeline.tracking import Tracker

_ABORT_SECONDS = 2.5  # `ray job stop` allows 3
_LINKS = ("mlflow_run_id", "mlflow_ui", "mlflow_page")


class _Run(NamedTuple):
    """Enough to make the tracker again, should the assistant be lost."""

    options: RunOptions
    summary: RunSummary
    run_id: str | None


class _Reply(NamedTuple):
    run_id: str | None
    problem: str | None
    links: dict[str, str | None]


class AssistedTracker:
    """It has the methods and the attributes of `Tracker`."""

    def __init__(
        self, assistant: Assistant, options: RunOptions, summary: RunSummary, run_id: str | None
    ) -> None:
        self.run_id = run_id
        self.problem: str | None = None
        self._assistant, self._options, self._summary = assistant, options, summary

    def open(self, summary: RunSummary, strict: bool = False) -> None:
        self._call("open", summary, strict)

    def link(self, summary: RunSummary) -> None:
        for name, value in self._call("link", summary).links.items():
            setattr(summary, name, value)

    def finish(self, summary: RunSummary, files: Mapping[str, bytes], findings: str) -> None:
        self._call("finish", summary, files, findings)

    def abort(self, kind: str, failed: bool) -> None:
        call = _Run(self._options, self._summary, self.run_id), "abort", kind, failed
        if not self._assistant.attempt(_ABORT_SECONDS, _on_tracker, *call) and self.run_id:
            _on_tracker(*call)

    def _call(self, method: str, summary: RunSummary, *more: Any) -> _Reply:
        run = _Run(self._options, summary, self.run_id)
        reply = self._assistant.begin(_on_tracker, run, method, summary, *more)()
        self.run_id, self.problem = reply.run_id, reply.problem
        return reply


_trackers: dict[str, "Tracker"] = {}  # by the run's name


def _on_tracker(run: _Run, method: str, *arguments: Any) -> _Reply:
    from riaft_dist.pipeline.tracking import Tracker

    if (tracker := _trackers.get(run.summary.name)) is None:
        tracker = _trackers[run.summary.name] = Tracker(run.options, run.summary.name, run.run_id)
        if method != "open":
            tracker.open(run.summary)
    getattr(tracker, method)(*arguments)
    links = {name: getattr(run.summary, name) for name in _LINKS}
    return _Reply(tracker.run_id, tracker.problem, links)
