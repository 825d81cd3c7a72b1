"""One chain of the flexible model."""

import numpy as np
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.sampler.chain import Chain
from riaft_dist.sampler.draws import Draws, Schedule, empty_draws, trimmed
from riaft_dist.sampler.flexible.basis import MAX_CODES, Basis
from riaft_dist.sampler.flexible.gibbs import run_flexible_sweeps
from riaft_dist.sampler.flexible.propensity import Directions
from riaft_dist.sampler.flexible.state import (
    PARAMETERS,
    Bins,
    Flexible,
    Hyperprior,
    make_bins,
    new_clocks,
    new_flexible,
    new_mixture,
)
from riaft_dist.sampler.flexible.time_transformation import TransformationBasis
from riaft_dist.sampler.present_law import PresentLaw
from riaft_dist.sampler.priors import Prior
from riaft_dist.sampler.state import Design, Response

_NEXT_TURN = 10_007  # a prime, so that short runs of sweeps begin everywhere in turn


class FlexibleChain(Chain):
    flexible: Flexible
    _turn = 0

    def __init__(
        self,
        design: Design,
        prior: Prior,
        n_trees: int,
        bins: Bins,
        time_basis: TransformationBasis,
        directions: Directions,
        hyper: Hyperprior,
    ) -> None:
        super().__init__(design, prior, n_trees)
        self.bins, self.time_basis, self.directions, self.hyper = (
            bins,
            time_basis,
            directions,
            hyper,
        )

    def start(self, response: Response, burn_in: int, rng: Generator) -> int:
        """Start afresh, and return how many sweeps of the burn-in that took.

        Burn-in starts with normal errors, so that no component stands in for a covariate.
        """
        self.restart()
        self.flexible, early = self._new_flexible(response), burn_in // 5
        self.advance(response, Schedule(early, 0, 0), rng)
        if (count := self.hyper.components) > 1:
            errors = self.state.residual[: self.design.n_rows].astype(float)
            atoms = 0.6 * np.quantile(errors, (np.arange(count) + 0.5) / count)
            self.flexible = self.flexible._replace(mixture=new_mixture(atoms, errors.size))
            self.state.variances["sigma2"] *= 0.7
        return early

    def advance(self, response: Response, schedule: Schedule, rng: Generator) -> Draws:
        (n_columns, n_arms), kept, flexible = self.bins.squares.shape, schedule.kept, self.flexible
        draws = empty_draws(kept, self.n_trees, *self.slopes.values.shape)._replace(
            terms=np.zeros((kept, n_arms + 1, n_columns), np.float32),
            products=np.zeros((kept, flexible.products.size, 4), np.float32),
            errors=np.zeros((kept, flexible.mixture.atoms.size, 3)),
            clocks=np.zeros((kept, n_arms, self.time_basis.knots.size - 2)),
        )
        model = (
            self.design,
            self.bins,
            self.time_basis,
            self.directions,
            response,
            self.prior,
            self.hyper,
        )
        state = self.state, self.slopes, flexible
        run_flexible_sweeps(*model, schedule, *state, draws, self._turn, rng)
        return trimmed(draws)

    def present(self, response: Response) -> tuple[PresentLaw, Array]:
        state, flexible, mixture = self.state, self.flexible, self.flexible.mixture
        errors = state.residual[: self.design.n_rows] + mixture.atoms[mixture.labels]
        latent = flexible.scaled.astype(float)
        latent[response.censored] += state.latent.excess[: response.censored.size]
        knots = self.time_basis.knots
        distribution = PresentLaw(
            mean=latent - errors,
            shrink=flexible.shrink.astype(float),
            arm=self.bins.of_row[-1] // MAX_CODES,
            knots=knots + self.prior.centre,
            readings=knots + flexible.clocks.ahead.reshape(-1, knots.size),
            weights=mixture.weights,
            atoms=mixture.atoms,
            sigma=float(np.sqrt(state.variances["sigma2"][0])),
        )
        return distribution, errors

    def take_over(
        self, other: Chain, response: Response, distribution: PresentLaw, errors: Array
    ) -> None:
        """The errors' labels are not kept, since a sweep begins by drawing them."""
        assert isinstance(other, FlexibleChain)
        super().take_over(other, response, distribution, errors)
        old, new = other.flexible, self._new_flexible(response)
        bounds, inexact = response.log_time.astype(float), response.inexact
        latent = distribution.among(inexact).log_time_at(errors[inexact]) - self.prior.centre
        bounds[inexact] = latent.clip((bounds - response.log_width)[inexact], bounds[inexact])
        clocks = new_clocks(
            self.time_basis, distribution.arm, len(distribution.readings), response, bounds
        )
        mixture = new_mixture(old.mixture.atoms, errors.size)
        self.flexible = new._replace(
            **{name: getattr(old, name) for name in PARAMETERS},
            mixture=mixture._replace(weights=old.mixture.weights),
            clocks=clocks._replace(
                coefficients=old.clocks.coefficients,
                log_rates=old.clocks.log_rates,
                ahead=old.clocks.ahead,
            ),
        )
        self._turn = other._turn + _NEXT_TURN

    def _like(self, design: Design, codes: Array, source: Array) -> Chain:
        basis = Basis(self.bins.table, self.bins.kinds, self.bins.first, self.prior.centre)
        bins = make_bins(basis, codes, self.bins.squares.shape[1])
        directions = self.directions._replace(by_row=self.directions.by_row.take(source, axis=1))
        return FlexibleChain(
            design, self.prior, self.n_trees, bins, self.time_basis, directions, self.hyper
        )

    def _new_flexible(self, response: Response) -> Flexible:
        return new_flexible(
            self.bins, self.time_basis, len(self.directions.by_row), self.hyper, response
        )
