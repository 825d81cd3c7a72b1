"""details.json: what the report draws and no table holds. It has no patient's row."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.effects.balance import Overlap
from riaft_dist.effects.calibration import AtRisk, Curves
from riaft_dist.selection.thresholds import NullBand

DETAILS_FILE = "details.json"


@dataclass
class Details:
    """What the report draws beyond the tables.

    A field is None where its stage did not run, or where the folder has format 1.
    """

    name: str = "data"
    characteristics: list[list[str]] = field(default_factory=list)  # a header, then rows
    kaplan_meier: Curves | None = None  # or the like estimate for this kind of outcome
    null_band: NullBand | None = None  # in the order of the covariates
    fitted: Array | None = None  # (arms, times): survival, at the times of Kaplan-Meier's
    overlap: Overlap | None = None
    incidences: list[Curves] = field(default_factory=list)  # of the event, and of competing ones
    fitted_incidences: Array | None = None  # (2, arms, times)
    at_risk: AtRisk | None = None


def details_bytes(details: Details) -> bytes:
    stored = {name: _as_json(value) for name, value in vars(details).items()}
    return json.dumps(stored, ensure_ascii=False, allow_nan=False).encode()


def parse_details(content: bytes) -> Details:
    stored = json.loads(content)

    def arrays(parts: dict[str, Any] | None, kind: Any) -> Any:
        return parts and kind(**{name: np.array(part, float) for name, part in parts.items()})

    return Details(
        name=stored["name"],
        characteristics=stored["characteristics"],
        kaplan_meier=arrays(stored["kaplan_meier"], Curves),
        null_band=arrays(stored["null_band"], NullBand),
        fitted=stored["fitted"] and np.array(stored["fitted"], float),
        overlap=arrays(stored["overlap"], Overlap),
        incidences=[arrays(curves, Curves) for curves in stored["incidences"]],
        fitted_incidences=stored["fitted_incidences"] and np.array(stored["fitted_incidences"]),
        at_risk=arrays(stored["at_risk"], AtRisk),
    )


def _as_json(value: Any) -> Any:
    """Turn an array into lists with null for NaN, and a tuple of arrays into a dictionary."""
    if isinstance(value, AtRisk | Curves | NullBand | Overlap):
        return {name: _as_json(part) for name, part in value._asdict().items()}
    if isinstance(value, list):
        return list(map(_as_json, value))
    if isinstance(value, np.ndarray):
        return np.where(np.isnan(value), np.array(None), value).tolist()
    return value
