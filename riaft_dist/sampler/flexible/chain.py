"""One chain of the flexible model."""

import numpy as np
from numpy.random import Generator

from riaft_dist.sampler.chain import Chain
from riaft_dist.sampler.draws import Draws, Schedule, empty_draws, trimmed
from riaft_dist.sampler.flexible.confounders import Directions
from riaft_dist.sampler.flexible.dial import Gears
from riaft_dist.sampler.flexible.gibbs import run_flexible_sweeps
from riaft_dist.sampler.flexible.state import (
    Bins,
    Flexible,
    Hyperprior,
    new_flexible,
    new_mixture,
)
from riaft_dist.sampler.priors import Prior
from riaft_dist.sampler.state import Design, Response


class FlexibleChain(Chain):
    flexible: Flexible

    def __init__(
        self,
        design: Design,
        prior: Prior,
        n_trees: int,
        bins: Bins,
        gears: Gears,
        directions: Directions,
        hyper: Hyperprior,
    ) -> None:
        super().__init__(design, prior, n_trees)
        self.bins, self.gears, self.directions, self.hyper = bins, gears, directions, hyper

    def posterior(self, response: Response, schedule: Schedule, rng: Generator) -> Draws:
        """Run the chain from a fresh start, and return the kept draws.

        Burn-in starts with normal errors, so that no component stands in for a covariate.
        """
        self.restart()
        self.flexible = new_flexible(
            self.bins, self.gears, len(self.directions.by_row), self.hyper, response
        )
        early = schedule.burn_in // 5
        self.advance(response, Schedule(early, 0, 0), rng)
        if (count := self.hyper.components) > 1:
            errors = self.state.residual[: self.design.n_rows].astype(float)
            atoms = 0.6 * np.quantile(errors, (np.arange(count) + 0.5) / count)
            self.flexible = self.flexible._replace(mixture=new_mixture(atoms, errors.size))
            self.state.variances["sigma2"] *= 0.7
        return self.advance(response, schedule._replace(burn_in=schedule.burn_in - early), rng)

    def advance(self, response: Response, schedule: Schedule, rng: Generator) -> Draws:
        (n_columns, n_arms), kept, flexible = self.bins.squares.shape, schedule.kept, self.flexible
        draws = empty_draws(kept, self.n_trees, *self.slopes.values.shape)._replace(
            terms=np.zeros((kept, n_arms + 1, n_columns), np.float32),
            products=np.zeros((kept, flexible.products.size, 4), np.float32),
            errors=np.zeros((kept, flexible.mixture.atoms.size, 3)),
            clocks=np.zeros((kept, n_arms, self.gears.knots.size - 2)),
        )
        model = (
            self.design,
            self.bins,
            self.gears,
            self.directions,
            response,
            self.prior,
            self.hyper,
        )
        run_flexible_sweeps(*model, schedule, self.state, self.slopes, flexible, draws, rng)
        return trimmed(draws)
