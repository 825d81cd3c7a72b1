"""What a worker does for one replicate of a study."""

from functools import cache
from typing import Any

import numpy as np

from riaft_dist.comparators import curves, weighting
from riaft_dist.comparators.patients import Patients
from riaft_dist.comparators.selectors import FIT_FAILURES, vote
from riaft_dist.data.cohort import Cohort
from riaft_dist.effects.pooling import arm_pairs, summarise
from riaft_dist.estimate import combined, estimate, repeated, timed
from riaft_dist.local import effects_locally, select_locally
from riaft_dist.plan import PAPER_PI, Plan
from riaft_dist.sampler.state import Array
from riaft_dist.settings import StudySettings
from riaft_dist.studies.catalogue import DESIGNS, PRESETS, effects_data, replicate_seed
from riaft_dist.studies.designs import HORIZON, subclasses_of
from riaft_dist.studies.effect_scores import score_effects
from riaft_dist.studies.plans import COMPARATORS, groups_of, plan_replicate
from riaft_dist.timing import Timings

_RMST_STEPS = 420  # the trapezoid rule's, up to the horizon

Record = dict[str, Any]


class Replicator:
    def __init__(self, kind: str, study: StudySettings) -> None:
        self.kind, self.study, self.timings = kind, study, Timings()
        self.comparators = [method for method in study.methods or () if method not in PRESETS]

    def run(self, replicate: int, design: str, group: str) -> list[Record]:
        """A record for each method of the group."""
        seed = replicate_seed(self.study.seed, replicate)
        with self.timings.measure(group):
            plan, cohort = plan_replicate(self.kind, self.study, design, seed, group)
            work = self._select if self.kind == "selection" else self._estimate
            return [record | {"seed": seed} for record in work(plan, cohort, design, group)]

    def cost(self) -> dict[str, Any]:
        """As `estimate`, for the whole study."""
        stages: dict[str, list[dict[str, float]]] = {group: [] for group in groups_of(self.study)}
        for design in self.study.designs or ():
            for group, parts in stages.items():
                plan, cohort = plan_replicate(self.kind, self.study, design, 0, group)
                if group != COMPARATORS:
                    parts += estimate(plan, cohort)["stages"].values()
                    continue
                one = Replicator(self.kind, self.study.model_copy(update={"bootstraps": 1}))
                _, seconds = timed(lambda: one.run(0, design, COMPARATORS))  # noqa: B023
                once = {"data_sets": 1, "fits": len(self.comparators), "core_seconds": seconds}
                parts.append(repeated(once, plan.imputations))
        totals = {name: repeated(combined(p), self.study.replicates) for name, p in stages.items()}
        return estimate(plan, cohort) | {"stages": totals}

    def _select(self, plan: Plan, cohort: Cohort, design: str, group: str) -> list[Record]:
        def record(method: str, frequency: Array, selected: Array) -> Record:
            found = {"frequency": frequency.tolist(), "selected": selected.tolist()}
            return {"method": method, "variables": cohort.names} | found

        if group != COMPARATORS:
            found = select_locally(plan, cohort)
            return [record(group, found["frequency"], found["selected"])]
        records, hazards = [], DESIGNS["selection"][design].get("hazards", "ph")
        votes = vote(self.comparators, cohort, plan.imputations, plan.settings.seed)
        for method, (frequency, failures) in votes.items():
            records.append({"method": method, "failures": failures})
            if frequency is not None:
                selected = frequency >= PAPER_PI[method][hazards] - 1e-12
                records[-1] |= record(method, frequency, selected)
        return records

    def _estimate(self, plan: Plan, cohort: Cohort, design: str, group: str) -> list[Record]:
        _, truth = effects_data(design, plan.settings.seed)
        pairs, subclasses = arm_pairs(3, 0), subclasses_of(truth.propensities)[cohort.rows]
        outcomes = truth.on_scales()[..., cohort.rows]
        true = np.array([outcomes[:, a] - outcomes[:, b] for a, b in pairs])
        if group != COMPARATORS:
            found = effects_locally(plan, cohort)
            average = np.moveaxis(summarise(found.totals[:, 0] / cohort.size), 0, 2)
            return [{"method": group} | score_effects(true, subclasses, found.individual, average)]

        patients = Patients.of(cohort, np.arange(cohort.size), cohort.values)
        times = np.linspace(0, HORIZON, _RMST_STEPS + 1)

        @cache
        def weights() -> Array:
            propensities = weighting.stacked_propensities(patients, plan.settings.seed)
            return weighting.stabilised_weights(patients.arm, propensities)

        methods = {
            "IPW-riCox": lambda: curves.ipw_cox_curves(patients, times, weights()),
            "DR-riAH": lambda: curves.additive_curves(patients, times, weights()),
            "PEAMM": lambda: curves.peamm_curves(patients, times),
        }
        records: list[Record] = []
        for method in self.comparators:
            try:
                survival = methods[method]()
                if not np.isfinite(survival).all():
                    raise ArithmeticError("its survival curves are not finite")
            except FIT_FAILURES as error:
                records.append({"method": method, "failures": [str(error)]})
                continue
            on_scales = np.array([survival[..., -1], np.trapezoid(survival, times)])
            individual = np.full((len(pairs), 3, 3, cohort.size), np.nan)
            individual[:, 1:, 0] = [on_scales[:, a] - on_scales[:, b] for a, b in pairs]
            scores = score_effects(true, subclasses, individual, individual.mean(axis=-1))
            records.append({"method": method} | scores)
        return records
