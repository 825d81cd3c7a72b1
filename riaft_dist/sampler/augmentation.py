"""Chains whose data are completed between runs of sweeps: for delayed entry and competing events.

A patient who entered at time L has the likelihood f(T) / S(L), and 1 / S(L) = Σ F(L)^k. So they
stand for a geometric number of like patients whose event came before L, and who were never seen.
Given those, nobody's entry is delayed. With competing events the likelihood is a product over the
causes, so each has its own chain and its own unseen patients. Only an event in an interval ties
the two, through its time.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.sampler.chain import Chain, make_response
from riaft_dist.sampler.draws import Draws, Schedule, join_draws
from riaft_dist.sampler.present_law import PresentLaw
from riaft_dist.sampler.rules import Rules
from riaft_dist.survival.outcome import Outcome

_SWEEPS = 20  # between two completions
# Of one patient. The sum above stops here, which matters only where S(L) is near 1 / this.
MOST_UNSEEN = 100


class CauseChain:
    """One cause's chain, on the patients and on the unseen ones whom they now stand for."""

    def __init__(self, chain: Chain, rules: Rules, codes: Array, outcome: Outcome) -> None:
        """Take a chain on the patients alone, their codes, and the cause's own outcome."""
        self.base, self.rules, self.codes = chain, rules, codes
        self.chain, self.outcome = chain, outcome
        self.response = make_response(outcome, chain.prior)
        self.seen = np.arange(outcome.size)  # the patients' places among the chain's rows

    def present(self) -> tuple[PresentLaw, Array]:
        """Give the patients' distribution, and the errors of their latent times."""
        distribution, errors = self.chain.present(self.response)
        return distribution.among(self.seen), errors[self.seen]

    def complete(self, distribution: PresentLaw, errors: Array, most: int, rng: Generator) -> None:
        """Draw the unseen patients and their times, and move the chain to the new rows."""
        outcome = self.outcome
        late, counts = np.flatnonzero(outcome.entries), np.ones(outcome.size, int)
        survival = distribution.among(late).survival(np.log(outcome.entries[late]))
        counts[late] += _unseen_counts(survival, most, rng)
        source, self.seen = np.repeat(np.arange(outcome.size), counts), counts.cumsum() - counts
        unseen = np.ones(source.size, bool)
        unseen[self.seen] = False

        rows, errors, distribution = (
            outcome.among(source),
            errors[source],
            distribution.among(source),
        )
        lower = rows.time if rows.lower is None else rows.lower
        rows = Outcome.from_times(
            np.where(unseen, rows.entries, rows.time), rows.event | unseen, lower=lower * ~unseen
        )
        entered = rows.log_time[unseen]
        errors[unseen] = distribution.among(unseen).draw_errors(entered - np.inf, entered, rng)
        self.response = make_response(rows, self.base.prior)
        chain = self.base.on_rows(self.rules, self.codes, source)
        chain.take_over(self.chain, self.response, distribution, errors)
        self.chain = chain


def augmented_posterior(
    causes: Sequence[CauseChain], outcome: Outcome, schedule: Schedule, rng: Generator
) -> Draws:
    """Run each cause's chain from a fresh start, and return the kept draws."""
    if outcome.entry is None and (outcome.lower is None or len(causes) == 1):
        return _together([own.chain.posterior(own.response, schedule, rng) for own in causes])
    used = max(own.chain.start(own.response, schedule.burn_in, rng) for own in causes)
    for cause in causes:  # so that the state is whole
        cause.chain.advance(cause.response, Schedule(1, 0, 0), rng)
    return advance_completed(
        causes, outcome, schedule._replace(burn_in=schedule.burn_in - used), rng
    )


def advance_completed(
    causes: Sequence[CauseChain],
    outcome: Outcome,
    schedule: Schedule,
    rng: Generator,
    most: int = MOST_UNSEEN,
) -> Draws:
    """Go on from the present state, completing the data before each run of sweeps."""
    parts = []
    for run in _runs(schedule):
        distributions, errors = zip(*(cause.present() for cause in causes), strict=True)
        if outcome.lower is not None and len(causes) > 1:
            time = _draw_shared_times(outcome, distributions, errors, rng)
            for cause, own in zip(causes, outcome.at_times(time).by_cause(), strict=True):
                cause.outcome = own
        for cause, distribution, own_errors in zip(causes, distributions, errors, strict=True):
            cause.complete(distribution, own_errors, most, rng)
        parts.append(_together([c.chain.advance(c.response, run, rng) for c in causes]))
    return join_draws(parts)


def _together(draws: Sequence[Draws]) -> Draws:
    return draws[0] if len(draws) == 1 else draws[0]._replace(competing=draws[1])


def _runs(schedule: Schedule) -> list[Schedule]:
    """Cut the schedule into short ones, which keep as many draws between them."""
    burn_in = np.linspace(0, schedule.burn_in, math.ceil(schedule.burn_in / _SWEEPS) + 1, dtype=int)
    sweeps = np.append(np.arange(0, schedule.draws, _SWEEPS), schedule.draws)
    kept = sweeps * schedule.kept // max(schedule.draws, 1)
    return [
        *(Schedule(count, 0, 0) for count in np.diff(burn_in).tolist()),
        *(Schedule(0, *both) for both in np.diff([sweeps, kept]).T.tolist()),
    ]


def _unseen_counts(survival: Array, most: int, rng: Generator) -> Array:
    """Draw k from 0 to `most` with a chance in proportion to (1 - survival)^k, by inversion."""
    log_failure = np.log1p(-survival.clip(max=1 - 1e-16))
    within = -np.expm1((most + 1) * log_failure)
    counts = np.log1p(-rng.random(survival.size) * within) / log_failure
    return counts.astype(int).clip(max=most)


def _draw_shared_times(
    outcome: Outcome, distributions: Sequence[PresentLaw], errors: Sequence[Array], rng: Generator
) -> Array:
    """Draw the time of each event in an interval, and put what follows from it into `errors`.

    Its density is its own cause's, times the other cause's survival. It is proposed from the
    first, and accepted by the second. The other cause's latent time is then drawn beyond it.
    """
    assert outcome.lower is not None
    time = outcome.time.copy()
    for own, happened in enumerate(outcome.causes):
        rows = np.flatnonzero(happened & (outcome.lower < outcome.time))
        distribution, other = distributions[own].among(rows), distributions[1 - own].among(rows)
        with np.errstate(divide="ignore"):
            low, high = np.log(outcome.lower[rows]), outcome.log_time[rows]
        now, proposed = (
            distribution.log_time_at(error).clip(low, high)
            for error in (errors[own][rows], distribution.draw_errors(low, high, rng))
        )
        accepted = rng.random(rows.size) * other.survival(now) < other.survival(proposed)
        now = np.where(accepted, proposed, now)
        time[rows], errors[own][rows] = np.exp(now), distribution.error_at(now)
        errors[1 - own][rows] = other.draw_errors(now, now + np.inf, rng)
    return time.clip(np.finfo(float).tiny)
