"""What a result carries for its figures, its report and its predictions. None of it is public."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from riaft_dist.diagnostics.overlap import Overlap
from riaft_dist.diagnostics.survival import Curves
from riaft_dist.sampler.state import Array

if TYPE_CHECKING:
    from riaft_dist.prediction.model import Model


@dataclass
class Details:
    name: str = "data"
    characteristics: list[list[str]] = field(default_factory=list)  # a header, then rows
    kaplan_meier: Curves | None = None
    null_bands: dict[str, Array] = field(default_factory=dict)  # by variable: see `null_band`
    fitted: Array | None = None  # (arms, times) survival
    overlap: Overlap | None = None
    model: "Model | None" = None
