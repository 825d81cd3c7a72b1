"""The part of summary.json that is known before anything is fitted."""

import hashlib
import json
import platform
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from riaft_dist import __version__
from riaft_dist.data.preparation import Prepared
from riaft_dist.errors import without_credentials
from riaft_dist.plan import Plan
from riaft_dist.results.files import FORMAT_VERSION
from riaft_dist.settings import FileOptions, RunOptions

_PACKAGES = (
    *("numpy", "scipy", "numba", "pandas", "pyarrow"),
    *("miceforest", "lightgbm", "ray", "mlflow"),
)
_OPTIONAL = (
    *("replicates", "folds", "comparators", "start", "end", "date_order"),
    *("random_slopes", "slope_covariates", "confounding"),
    *FileOptions.model_fields,
)


def run_record(
    command: str, name: str, options: RunOptions, fits: dict[str, Any], fingerprint: str
) -> dict[str, Any]:
    """What the summary of every kind of run has."""
    settings = options.model_dump(mode="json")
    for option in ("tracking_uri", "address", "out"):
        settings[option] = settings[option] and without_credentials(settings[option])
    versions = {"python": platform.python_version(), "riaft-dist": __version__}
    versions |= {package: version(package) for package in _PACKAGES}
    identity = [command, fingerprint, _deciding(settings), fits, __version__]
    key = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
    return {
        "format_version": FORMAT_VERSION,
        "command": command,
        "name": f"{name}-{key[:8]}",
        "settings": settings,
        "fits": fits,
        "versions": versions,
        "data_fingerprint": fingerprint,
        "run_key": key,
    }


def identity_of(summary: Mapping[str, Any]) -> dict[str, Any]:
    """All that decides the results. Work is carried over only between runs that agree on it."""
    return {
        "command": summary["command"],
        "data": summary["data_fingerprint"],
        "settings": _deciding(summary["settings"]),
        "fits": summary["fits"],
    }


def _deciding(settings: Mapping[str, Any]) -> dict[str, Any]:
    """An option that changes nothing is left out, so older folders keep their keys."""
    unused = [name for name in _OPTIONAL if not settings.get(name)]
    unused += ["model"] * (settings.get("model") == "plain")
    incidental = {*RunOptions.model_fields, *unused}
    return {name: value for name, value in settings.items() if name not in incidental}


def open_summary(
    command: str, name: str, plan: Plan, prepared: Prepared, warnings: list[str]
) -> dict[str, Any]:
    stages = {"selection": plan.selection, "effects": plan.effects}
    fits = {name: asdict(stage) for name, stage in stages.items() if stage}
    fingerprint = prepared.cohort.fingerprint()
    record = run_record(command, f"{name}-{command}", plan.settings, fits, fingerprint)
    return record | cohort_record(prepared) | {"selected": [], "warnings": warnings}


def cohort_record(prepared: Prepared) -> dict[str, Any]:
    cohort = prepared.cohort
    gaps = np.isnan(cohort.values).sum(axis=0)
    return {
        "reading": prepared.reading,
        "rows_read": prepared.rows_read,
        "rows_used": cohort.size,
        "events": int(cohort.event.sum()),
        "clusters": len(cohort.cluster_labels),
        "covariates": {
            name: "categorical" if levels else "numeric"
            for name, levels in zip(cohort.names, cohort.levels, strict=True)
        },
        "missing": {name: n for name, n in zip(cohort.names, gaps.tolist(), strict=True) if n},
        "arms": dict(zip(cohort.arm_labels, np.bincount(cohort.arm).tolist(), strict=False)),
    }
