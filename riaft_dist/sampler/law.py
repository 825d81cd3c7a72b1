"""What can be asked of the law of time that each draw gives each row, whatever the model."""

from collections.abc import Sequence
from typing import Protocol, Self

from riaft_dist.base.types import Array


class Law(Protocol):
    """The distribution of the outcome for some rows under one arm."""

    def on_scales(self, horizon: float) -> Array:
        """Compute the outcome on each scale: (scales, rows, draws)."""

    def curves(self, times: Array) -> Array:
        """Compute the scales that are curves, at ascending times: (scales, draws, times, rows)."""

    def among(self, rows: Array | slice, draws: Array | slice) -> Self:
        """Take the law of some rows under some draws."""

    def joined(self, later: Sequence[Self]) -> Self:
        """Append the draws of other laws of the same rows."""


class CauseLaw(Law, Protocol):
    """The law of the time to one kind of event. Its scales are log time, survival and RMST."""

    def log_time(self) -> Array:
        """Compute E log T: (rows, draws)."""

    def survival(self, time: float) -> Array:
        """Compute P(T > time): (rows, draws)."""

    def survival_curves(self, times: Array) -> Array:
        """Compute P(T > t) alone, at ascending times: float32 (draws, times, rows)."""

    def leverage(self) -> Array:
        """Compute how far a unit of a cluster's intercept moves E log T: (rows, draws)."""
