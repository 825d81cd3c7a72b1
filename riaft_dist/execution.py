"""The course of any run: its folder, its checkpoints, its workers and its MLflow record."""

import shlex
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from riaft_dist.environment import dies_with_job
from riaft_dist.errors import InputError, RunError, cause, writing
from riaft_dist.progress import Progress
from riaft_dist.results.files import check_folder, summary_file, write_results
from riaft_dist.results.summary import identity_of
from riaft_dist.settings import RunOptions
from riaft_dist.storage.checkpoints import Checkpoints
from riaft_dist.storage.locks import Check, locked
from riaft_dist.storage.places import LocalPlace, Place, place_of
from riaft_dist.timing import Timings

if TYPE_CHECKING:
    from riaft_dist.distributed.pool import Pool
    from riaft_dist.results.tracking import Tracker


@dataclass
class Execution:
    """Use `workers`, then `write`. Whatever interrupts either, finished work stays saved."""

    options: RunOptions
    summary: dict[str, Any]
    out: Place | None
    timings: Timings
    checkpoints: Checkpoints
    check_lock: Check
    tracker: "Tracker | None" = None

    @contextmanager
    def workers(self, width: int) -> Iterator["Pool"]:
        """MLflow and Ray take seconds to import, so that waits until the input is known good."""
        progress, said = Progress(self.options.quiet), len(self.summary["warnings"])
        with ExitStack() as cluster:
            with self.timings.measure("start_up"):
                from riaft_dist.distributed.run import open_pool

                pool = cluster.enter_context(open_pool(self.options, width, self.checkpoints))
            try:
                self._track()  # while the actors start
                yield pool
                self.checkpoints.flush()
            except BaseException as error:  # before Ray stops: `ray job stop` allows 3 seconds
                self.abort(error)
                raise
            self.summary |= pool.record()
            with self.timings.measure("shut_down"):
                cluster.close()
        if len(self.summary["cpus"]) > 1:
            self.summary["warnings"].append(
                f"The fits ran on different CPUs ({', '.join(self.summary['cpus'])}). The results "
                "are valid, but the same seed will repeat them only within Monte Carlo error."
            )
        for warning in self.summary["warnings"][said:]:
            progress.warn(warning)
        assert self.tracker
        self.tracker.open(self.summary)  # in case the store is back
        self.summary |= self.tracker.links()

    def write(self, files: dict[str, bytes]) -> None:
        """Write the files, and the summary with them."""
        self.summary["seconds"] = self.timings.take()
        files |= summary_file(self.summary)
        if self.out:
            with writing(self.out):
                self.check_lock()
                check_folder(self.out, self.summary, self.options.overwrite)
                write_results(files, self.out, self.summary)

    def log(self, files: dict[str, bytes]) -> None:
        assert self.tracker
        self.tracker.finish(self.summary, files)
        if self.tracker.problem:
            how = f"`riaft log {shlex.quote(str(self.out))}`" if self.out else "log_run(result)"
            warning = f"{self.tracker.problem}\nThe results are complete: {how} logs them later."
            Progress(self.options.quiet).warn(warning)
            self.summary["warnings"].append(warning)
            self.summary |= self.tracker.links()
            if self.out:
                with suppress(OSError):  # the summary that is there lacks only this warning
                    self.out.write(summary_file(self.summary))

    def abort(self, error: BaseException) -> None:
        with suppress(OSError, RunError):  # the first error is the one to report
            self.checkpoints.flush()
        tracker, self.tracker = self.tracker, None
        if tracker:
            tracker.abort(error)

    def _track(self) -> None:
        with self.timings.measure("tracking"):
            from riaft_dist.results.tracking import Tracker

            notes = self.checkpoints.notes
            self.tracker = Tracker(self.options, self.summary["name"], notes.get("mlflow_run_id"))
            self.tracker.open(self.summary, strict=True)
        notes["mlflow_run_id"] = self.tracker.run_id
        self.checkpoints.save()
        if self.tracker.problem:
            Progress(self.options.quiet).warn(f"{self.tracker.problem}\nThe run goes on.")


@contextmanager
def executing(
    options: RunOptions, summary: dict[str, Any], parent: Path | None, timings: Timings
) -> Iterator[Execution]:
    """Hold the folder, and take up the work that an earlier attempt left in it.

    Without `options.out`, the folder is in `parent`. Without either, nothing is written.
    """
    name = options.out or (parent and parent / summary["name"])
    out = place_of(name) if name else None
    progress = Progress(options.quiet)
    with ExitStack() as stack:
        check_lock = stack.enter_context(locked(out)) if out else lambda: None
        checkpoints = Checkpoints(out, identity_of(summary), check_lock)
        try:
            if out:
                check_folder(out, summary, options.overwrite)
            checkpoints.load(options.overwrite, progress.warn)
        except OSError as error:
            raise InputError(f"Cannot read {out}: {cause(error)}. Give another --out.") from None
        if isinstance(out, LocalPlace) and dies_with_job(out.path):
            progress.warn(
                f"{out} is in the job's working folder, which Ray deletes after the job. "
                "Give --out a URI or an absolute path."
            )
        execution = Execution(options, summary, out, timings, checkpoints, check_lock)
        try:
            yield execution
        except BaseException as error:
            execution.abort(error)
            raise
        with suppress(OSError):  # the results stand, whatever is left beside them
            checkpoints.discard()
