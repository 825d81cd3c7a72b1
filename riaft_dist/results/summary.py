"""The part of summary.json that is known before anything is fitted."""

import hashlib
import json
import platform
import re
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from riaft_dist.data.cohort import Cohort
from riaft_dist.plan import Command, Plan
from riaft_dist.results.files import FORMAT_VERSION
from riaft_dist.settings import RUN, group_of

_PACKAGES = (
    *("riaft-dist", "numpy", "scipy", "numba", "pandas", "pyarrow"),
    *("miceforest", "lightgbm", "ray", "mlflow"),
)


def without_credentials(text: str) -> str:
    """The text with no user name or password left in any URI."""
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


def open_summary(
    command: Command, plan: Plan, cohort: Cohort, rows_read: int, warnings: list[str]
) -> dict[str, Any]:
    settings = plan.settings.model_dump(mode="json")
    for option in ("tracking_uri", "address"):
        settings[option] = settings[option] and without_credentials(settings[option])
    stages = {"selection": plan.selection, "effects": plan.effects}
    fits = {name: asdict(stage) for name, stage in stages.items() if stage}
    versions = {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    fingerprint, gaps = cohort.fingerprint(), np.isnan(cohort.values).sum(axis=0)
    deciding = {name: value for name, value in settings.items() if group_of(name) != RUN}
    identity = [command, fingerprint, deciding, fits, versions["riaft-dist"]]
    return {
        "format_version": FORMAT_VERSION,
        "command": command,
        "rows_read": rows_read,
        "rows_used": cohort.size,
        "events": int(cohort.event.sum()),
        "clusters": len(cohort.cluster_labels),
        "covariates": {
            name: "categorical" if levels else "numeric"
            for name, levels in zip(cohort.names, cohort.levels, strict=True)
        },
        "missing": {name: n for name, n in zip(cohort.names, gaps.tolist(), strict=True) if n},
        "arms": dict(zip(cohort.arm_labels, np.bincount(cohort.arm).tolist(), strict=False)),
        "selected": [],
        "warnings": warnings,
        "settings": settings,
        "fits": fits,
        "versions": versions,
        "data_fingerprint": fingerprint,
        "run_key": hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest(),
    }
