"""A simulated data set, as a file."""

import shlex
from pathlib import Path
from typing import Any

from riaft_dist.errors import InputError
from riaft_dist.studies.designs import effects_design, selection_design


def export_design(design: str, out: Path, overwrite: bool, seed: int, **choices: Any) -> str:
    """Write the file, and say how to analyse it."""
    if seed < 0:
        raise InputError(f"--seed cannot be {seed}: it should be 0 or more.")
    if out.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"--out names {out}, but the file must end in .csv or .parquet.")
    if design == "selection":
        frame, command, extra = selection_design(seed, **choices), "select", ""
    else:
        frame, command = effects_design(seed, **choices), "effects"
        extra = " --treatment treatment --categorical x6,x7 --horizon 21"
    if out.suffix.lower() == ".csv":
        content = frame.to_csv(index=False, lineterminator="\n").encode()
    else:
        content = frame.to_parquet(index=False)
    try:
        if out.exists() and not overwrite and out.read_bytes() != content:
            raise InputError(f"{out} holds other data. Give another --out, or add --overwrite.")
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Give another --out.") from None
    return (
        f"Wrote {len(frame):,} rows to {out}. To analyse them:\n  riaft {command} "
        f"{shlex.quote(str(out))} --time time --event event --cluster cluster{extra}"
    )
