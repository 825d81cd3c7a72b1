"""Where the arms' clocks may change their rate, and the patterns in which they do.

An arm's clock h turns log time y into the scale on which the rest of the model holds. It is
linear between knots, and runs at the rate of y itself outside them.
"""

from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.survival.outcome import Outcome

_MAX_SEGMENTS = 12
_EVENTS_PER_SEGMENT = 15  # on average, at least
_FAR = 1000.0  # two more knots lie this far out, so that every time is in a segment


class TimeTransformation(NamedTuple):
    """The part of the clocks that the data fixes before any fit."""

    knots: Array  # log times, ascending
    visits: Array  # the times of the visits, as in `Outcome.visits`
    zero: float  # as in `Outcome`


class TransformationBasis(NamedTuple):
    """A transformation as the kernels read it, with the two far knots.

    An arm's log rates are the sum of the shared patterns and its own, each times a coefficient.
    """

    knots: Array  # (knots,) centred
    anchor: Array  # (knots,) weights under which h - y averages 0, so that no clock moves a mean
    patterns: Array  # (patterns, segments); the shared ones come first
    arm: Array  # (patterns,) whose it is, or -1 for all arms
    n_shared: int


def make_time_transformation(outcome: Outcome) -> TimeTransformation:
    """Put knots at quantiles of the events, closer towards both ends, and at the last time."""
    n_segments = int(np.clip(outcome.n_events // _EVENTS_PER_SEGMENT, 2, _MAX_SEGMENTS))
    even = np.linspace(0, 1, n_segments + 1)
    shares = (even + np.sin(even * np.pi / 2) ** 2) / 2
    events = outcome.log_time[outcome.event] if outcome.n_events else outcome.log_time
    knots = np.quantile(events, shares[:-1], method="lower")
    return TimeTransformation(
        np.union1d(knots, outcome.log_time.max()), outcome.visits(), outcome.zero
    )


def make_transformation_basis(
    transformation: TimeTransformation, log_time: Array, centre: float, n_arms: int
) -> TransformationBasis:
    """List every way to change the rate at one knot. `log_time` says where the rows are.

    An arm's own pattern changes its rate before that knot, or after it: an effect that fades, or
    one that begins late. A shared one changes both, keeping the scale that σ already sets.
    """
    knots = np.concatenate(
        [[transformation.knots[0] - _FAR], transformation.knots, [transformation.knots[-1] + _FAR]]
    )
    n_inner = transformation.knots.size - 1
    hats = np.eye(transformation.knots.size)
    anchor = [np.interp(log_time, transformation.knots, hat).mean() for hat in hats]
    after = (np.arange(n_inner) >= np.arange(1, n_inner)[:, None]).astype(float)
    shared = after - after.sum(axis=1, keepdims=True) / max(n_inner, 1)
    own = np.vstack([after, 1 - after])
    patterns = np.vstack([shared, *[own] * n_arms])
    arm = np.repeat(np.arange(-1, n_arms), [len(shared), *[len(own)] * n_arms])
    outer = (0, 0), (1, 1)
    return TransformationBasis(
        knots - centre, np.pad(anchor, 1), np.pad(patterns, outer), arm, len(shared)
    )
