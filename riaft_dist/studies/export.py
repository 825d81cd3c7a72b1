"""A simulated data set, as a file."""

import shlex
from pathlib import Path
from typing import Any

from riaft_dist.errors import InputError
from riaft_dist.export import export_table
from riaft_dist.studies.designs import effects_design, selection_design


def export_design(design: str, out: Path, overwrite: bool, seed: int, **choices: Any) -> str:
    """Write the file, and say how to analyse it."""
    if seed < 0:
        raise InputError(f"--seed cannot be {seed}: it should be 0 or more.")
    if design == "selection":
        frame, command, extra = selection_design(seed, **choices), "select", ""
    else:
        frame, command = effects_design(seed, **choices), "effects"
        extra = " --treatment treatment --categorical x6,x7 --horizon 21"
    export_table(frame, out, overwrite)
    return (
        f"Wrote {len(frame):,} rows to {out}. To analyse them:\n  riaft {command} "
        f"{shlex.quote(str(out))} --time time --event event --cluster cluster{extra}"
    )
