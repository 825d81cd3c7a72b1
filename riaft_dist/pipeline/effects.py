"""The chains of the effects stage as a graph: impute(b) -> chain(b, c) -> the pooled draws."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from riaft_dist.base.storage.checkpoints import Unit
from riaft_dist.base.streams import Purpose
from riaft_dist.data.cohort import Cohort
from riaft_dist.fitting.fitter import Fitter
from riaft_dist.fitting.plan import Plan
from riaft_dist.fitting.samples import Sample, Traces, join_traces
from riaft_dist.fitting.stage import make_stage
from riaft_dist.pipeline.context import Context
from riaft_dist.pipeline.ledger import StageLedger
from riaft_dist.pipeline.schedule import Batch
from riaft_dist.results.fitted import Posterior
from riaft_dist.sampler.draws import ARRAY_FIELDS, Draws, join_draws, pooled_schedule, thinned


def draw_posterior(
    context: Context, plan: Plan, cohort: Cohort, name: str = "effects"
) -> Posterior:
    """Run every chain on every imputation, adjusting for all of the cohort's covariates.

    `name` is that of the stage, in the progress and the checkpoints.
    """
    return EffectsLedger(context, plan, cohort, name).posterior()


class EffectsLedger(StageLedger):
    """The effects stage's finished chains, one to a batch.

    Pooling needs every imputation, so none is let go.
    """

    noun = "chain"

    def __init__(self, context: Context, plan: Plan, cohort: Cohort, name: str = "effects") -> None:
        assert plan.effects
        stage = make_stage(Purpose.EFFECTS_CHAIN, plan, plan.effects, cohort)
        super().__init__(context, stage, stage.fits.chains, name)

    def extend(self, imputations: int) -> None:
        """Ask for so many imputations in all. The finished chains stay."""
        self.stage = replace(self.stage, plan=replace(self.stage.plan, imputations=imputations))

    def posterior(self) -> Posterior:
        """Run the chains that are missing, and pool the draws of all."""
        self.complete(Fitter.posterior, self.batches(1), "chain")
        stage, numbers = self.stage, range(self.stage.plan.imputations)
        samples = [[self.fits[b][c] for c in range(self.width)] for b in numbers]
        fits = stage.fits
        n_chains = len(numbers) * fits.chains
        share = pooled_schedule(fits.burn_in, fits.draws, n_chains, stage.plan.pool).kept
        return Posterior(
            stage,
            filled=[self.imputed[b] for b in numbers],
            draws=[join_draws([thinned(own.draws, share) for own in chains]) for chains in samples],
            traces=join_traces(samples, stage.form.n_arms),
        )

    def batches(self, size: float) -> dict[int, Sequence[Batch]]:
        """List the missing chains, and any data set that has lost only its imputation."""
        left = super().batches(size)
        numbers = range(self.stage.plan.imputations)
        return {b: left.get(b, ()) for b in numbers if b in left or b not in self.imputed}

    def _pack(self, results: Any) -> Unit:
        (sample,) = results
        causes = filter(None, (sample.draws, sample.draws.competing))
        arrays = (getattr(draws, name) for draws in causes for name in ARRAY_FIELDS)
        return (sample.traces.as_rows(), *arrays)

    def _unpack(self, arrays: Unit) -> Any:
        traces, *parts = arrays
        count = len(ARRAY_FIELDS)
        if len(parts) < count:  # a plain chain in a checkpoint of format 1
            parts.append(np.zeros((len(parts[-1]), 0, 0)))
        own, other = (dict(zip(ARRAY_FIELDS, p, strict=False)) for p in (parts, parts[count:]))
        draws = Draws(**own, competing=Draws(**other, competing=None) if other else None)
        return [Sample(draws, Traces.from_rows(traces, self.stage.form.n_arms))]
