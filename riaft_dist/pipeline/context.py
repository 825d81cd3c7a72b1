"""What every stage of the graph is given."""

from typing import NamedTuple

from riaft_dist.base.progress import Progress
from riaft_dist.base.storage.checkpoints import Checkpoints
from riaft_dist.executors.calls import Executor
from riaft_dist.executors.in_process import InProcessExecutor


class Context(NamedTuple):
    """Where a stage's calls run, where its finished work is kept, and whom it tells."""

    executor: Executor
    checkpoints: Checkpoints
    progress: Progress


def in_this_process() -> Context:
    """Make the context for a stage that runs silently on this core, as within a replicate."""
    return Context(InProcessExecutor(), Checkpoints.unsaved(), Progress(quiet=True))
