"""One Gibbs chain: its buffers, and the two kinds of fit that it runs."""

from collections.abc import Iterable

import numpy as np
from numpy.random import Generator
from scipy.sparse import csr_array

from riaft_dist.base.types import Array
from riaft_dist.sampler.draws import Draws, Schedule, empty_draws, trimmed
from riaft_dist.sampler.gibbs import run_sweeps
from riaft_dist.sampler.masks import all_rows, rule_masks
from riaft_dist.sampler.present_law import PresentLaw
from riaft_dist.sampler.priors import Prior
from riaft_dist.sampler.recording import Credit
from riaft_dist.sampler.rules import Rules
from riaft_dist.sampler.slopes import new_slopes
from riaft_dist.sampler.state import (
    LEAF,
    MANY_ROWS,
    MAX_LEAVES,
    VISITED_IF_MANY,
    Design,
    Response,
    aligned_zeros,
    new_state,
)
from riaft_dist.sampler.trees import divide_rows
from riaft_dist.survival.outcome import Outcome

_FAR = 1000.0  # from the centre, beyond any log time


def make_design(rules: Rules, codes: Array, cluster_sizes: Array) -> Design:
    """Build the design and its masks from codes (variables, rows) sorted by cluster.

    With no cluster sizes, the model has no intercepts.
    """
    n_rows = codes.shape[1]
    starts = np.concatenate([[0], np.cumsum(cluster_sizes)]).astype(np.int64)
    masks = rule_masks(rules, codes)
    by_variable = rules.first.copy(), rules.kinds.copy()
    visited = VISITED_IF_MANY if n_rows >= MANY_ROWS else MAX_LEAVES
    return Design(n_rows, all_rows(n_rows), masks, *by_variable, starts, visited)


def make_response(outcome: Outcome, prior: Prior) -> Response:
    """Put the outcome in the form that the kernels read."""
    centred = (outcome.log_time - prior.centre).astype(np.float32)
    censored = np.flatnonzero(~outcome.event).astype(np.uint32)
    widths = outcome.log_width.astype(np.float32)
    return Response(centred, censored, widths, np.flatnonzero(widths))


def _zero_credit(n_variables: int = 0, width: int = 0) -> Credit:
    by_row = aligned_zeros((n_variables, width), np.float32)
    return Credit(by_row, np.zeros(n_variables), np.zeros(n_variables))


class Chain:
    """Runs any number of fits to one design. Each starts afresh, so their order does not matter."""

    def __init__(self, design: Design, prior: Prior, n_trees: int) -> None:
        self.design = design
        self.prior = prior
        self.n_trees = n_trees
        self.state = new_state(design, n_trees)
        self.slopes = new_slopes(design)
        self._no_credit = _zero_credit()
        self._no_draws = empty_draws(0, 0, 0)

    def add_slopes(self, columns: Array) -> None:
        """Give each cluster a slope on each of the columns (columns, rows)."""
        self.slopes = new_slopes(self.design, columns, self.prior.scale / 4)

    def restart(self) -> None:
        """Reset to trees of one leaf at zero, no cluster effects, and latent times at bounds."""
        state = self.state
        state.forest.trees["n_leaves"] = 1
        state.forest.trees["n_twigs"] = state.forest.trees["leaves"][:, 0] = 0
        roots = state.forest.nodes[:, 0]
        roots["value"], roots["rows"], roots["left"] = 0, self.design.n_rows, LEAF
        state.forest.masks[: self.n_trees] = self.design.all_rows
        state.intercepts[:] = state.latent.excess[:] = state.earlier[:] = 0
        self.slopes.values[:] = self.slopes.sds[:] = 0
        state.variances[0] = (self.prior.scale**2, 1, 1)

    def start(self, response: Response, burn_in: int, rng: Generator) -> int:
        """Start afresh, and return how many sweeps of the burn-in that took."""
        self.restart()
        return 0

    def advance(self, response: Response, schedule: Schedule, rng: Generator) -> Draws:
        """Go on from the present state, and return the kept draws."""
        draws = empty_draws(schedule.kept, self.n_trees, *self.slopes.values.shape)
        self._run(response, schedule, self._no_credit, draws, rng)
        return trimmed(draws)

    def posterior(self, response: Response, schedule: Schedule, rng: Generator) -> Draws:
        """Run the chain from a fresh start, and return the kept draws."""
        used = self.start(response, schedule.burn_in, rng)
        return self.advance(response, schedule._replace(burn_in=schedule.burn_in - used), rng)

    def present(self, response: Response) -> tuple[PresentLaw, Array]:
        """Give the rows' current distribution, and the errors of their latent times."""
        state, n_rows = self.state, self.design.n_rows
        errors, latent = state.residual[:n_rows].astype(float), response.log_time - state.earlier
        latent[response.censored] += state.latent.excess[: response.censored.size]
        far, sigma = np.array([-_FAR, _FAR]), float(np.sqrt(state.variances["sigma2"][0]))
        rows = latent - errors, np.ones(n_rows), np.zeros(n_rows, int)
        clock = self.prior.centre + far, far[None]
        return PresentLaw(*rows, *clock, np.ones(1), np.zeros(1), sigma), errors

    def on_rows(self, rules: Rules, codes: Array, source: Array) -> "Chain":
        """Make a chain whose rows are copies of this one's, in order. `codes` are this one's."""
        sizes = np.diff(source.searchsorted(self.design.cluster_starts))
        codes = codes.take(source, axis=1)
        chain = self._like(make_design(rules, codes, sizes), codes, source)
        if self.slopes.sds.size:
            chain.slopes = new_slopes(
                chain.design, self.slopes.columns[:, source], self.slopes.scale
            )
        return chain

    def take_over(
        self, other: "Chain", response: Response, distribution: PresentLaw, errors: Array
    ) -> None:
        """Take another chain's parameters, and latent times that have these errors."""
        state, forest = self.state, other.state.forest
        state.forest.trees[:], state.forest.nodes[:] = forest.trees, forest.nodes
        divide_rows(self.design, state.forest)
        state.intercepts[:], state.variances[:] = other.state.intercepts, other.state.variances
        self.slopes.values[:], self.slopes.sds[:] = other.slopes.values, other.slopes.sds
        beyond = errors - distribution.error_at(response.log_time + np.float64(self.prior.centre))
        state.latent.excess[: response.censored.size] = beyond[response.censored].clip(0)
        state.earlier[:] = (-beyond).clip(0, response.log_width)

    def _like(self, design: Design, codes: Array, source: Array) -> "Chain":
        return Chain(design, self.prior, self.n_trees)

    def importance(
        self,
        response: Response,
        schedule: Schedule,
        rngs: Iterable[Generator],
        sets: csr_array | None = None,
    ) -> Array:
        """Each variable's contribution and inclusion proportion: (2, variables).

        There is one chain for each generator. Their credit is averaged before it is squared.
        With `sets`, which is (sets, variables) of 0 and 1 in float32, the result is for each set.
        """
        credit = _zero_credit(self.design.kinds.size, self.state.residual.size)
        n_draws = 0
        for rng in rngs:
            self.restart()
            self._run(response, schedule, credit, self._no_draws, rng)
            n_draws += schedule.kept
        parts = credit.by_row[:, : self.design.n_rows]
        parts += credit.shared[:, None].astype(np.float32)
        inclusion = credit.inclusion
        if sets is not None:
            parts, inclusion = sets @ parts, sets @ inclusion
        squares = np.square(parts, out=parts).sum(axis=1, dtype=np.float64)
        return np.array([squares / self.design.n_rows / n_draws**2, inclusion / n_draws])

    def _run(
        self, response: Response, schedule: Schedule, credit: Credit, draws: Draws, rng: Generator
    ) -> None:
        model = self.design, response, self.prior
        run_sweeps(*model, schedule, self.state, self.slopes, credit, draws, rng)
