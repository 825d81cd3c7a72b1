"""A simulated data set, as a file."""

import shlex
from typing import Any

from riaft_dist.errors import InputError
from riaft_dist.export import export_table
from riaft_dist.storage.places import Place
from riaft_dist.studies import demo
from riaft_dist.studies.designs import effects_design, selection_design


def export_design(design: str, out: Place, overwrite: bool, **choices: Any) -> str:
    """Write the file, and say how to analyse it."""
    if choices.get("seed", 0) < 0:
        raise InputError(f"--seed cannot be {choices['seed']}: it should be 0 or more.")
    options: dict[str, Any] = {"time": "time", "event": "event", "cluster": "cluster"}
    if design == "demo":
        frame, command, options = demo.demo_cohort(), "analyze", demo.ROLES | demo.DEFAULTS
    elif design == "selection":
        frame, command = selection_design(**choices), "select"
    else:
        frame, command = effects_design(**choices), "effects"
        options |= {"treatment": "treatment", "categorical": "x6,x7", "horizon": 21}
    export_table(frame, out, overwrite)
    flags = " ".join(f"--{name} {value}" for name, value in options.items())
    return (
        f"Wrote {len(frame):,} rows to {out}. To analyse them:\n"
        f"  riaft {command} {shlex.quote(str(out))} {flags}"
    )
