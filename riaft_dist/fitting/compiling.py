"""Compiles the sampler before a machine's first run, with the two models side by side."""

import subprocess
import sys
from collections.abc import Collection
from contextlib import ExitStack

from riaft_dist.base.progress import Progress
from riaft_dist.fitting.kernels import is_compiled, load_kernels
from riaft_dist.sampler.jit import cache_folder

_PROGRAM = (
    "import gc, sys; gc.disable(); sys.path[:] = sys.argv[1:]; "
    "from riaft_dist.fitting.kernels import load_kernels; load_kernels({})"
)


def compile_once(models: Collection[bool], cores: int, progress: Progress) -> None:
    """Compile those of the models that are not in the cache. True stands for the flexible one."""
    if not (missing := [model for model in sorted(models) if not is_compiled(model)]):
        return
    if cache_folder("riaft_dist.sampler.gibbs") is None:
        progress.say("Compiling the sampler. Set NUMBA_CACHE_DIR to a writable folder to keep it.")
        return
    progress.say("Compiling the sampler. This happens once, and takes about half a minute.")
    with ExitStack() as stack:
        for model in missing[1:cores]:
            command = [sys.executable, "-c", _PROGRAM.format(model), *sys.path]
            helper = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(helper.kill)
        for model in missing:  # this waits for a helper's lock, and does what a helper left undone
            load_kernels(model)
