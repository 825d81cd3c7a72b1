"""From what the stages return to tables, summary entries, diagnostics and the saved model."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riaft_dist.confounding.scenarios import Scenario
from riaft_dist.confounding.tables import sensitivity_table, tipping_table
from riaft_dist.diagnostics.convergence import ON_SURVIVAL, convergence
from riaft_dist.diagnostics.crowding import crowding
from riaft_dist.diagnostics.overlap import Overlap, judge_overlap
from riaft_dist.diagnostics.survival import calibration
from riaft_dist.effects.pooling import Block, NodeSums, summarise
from riaft_dist.prediction.gaps import Copula
from riaft_dist.prediction.model import Model
from riaft_dist.results import tables
from riaft_dist.results.details import Details
from riaft_dist.results.heterogeneity import describe_slopes
from riaft_dist.results.subgroups import describe_subgroups
from riaft_dist.sampler.draws import Draws
from riaft_dist.sampler.state import Array
from riaft_dist.selection.null import Null, band_of, decide, rule_of
from riaft_dist.stages import Stage
from riaft_dist.subgroups.search import Candidate


class Pooled(NamedTuple):
    """What the driver receives of the effects stage."""

    filled: list[Array]  # each imputation's
    draws: Draws
    copula: Copula
    effects: Block
    traces: Array  # (quantities, imputations, chains, draws), as in `Sample`
    overlap: Overlap
    node_sums: list[NodeSums]  # for each pair
    candidates: list[Candidate]
    slope_sums: Array | None


@dataclass
class Findings:
    summary: dict[str, Any]
    details: Details
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def add_selection(self, stage: Stage, null: Null) -> None:
        rule = rule_of(stage.plan.settings)
        table = self.tables["selection"] = tables.selection_table(stage.cohort, decide(rule, null))
        self.summary["selected"] = list(table.variable[table.selected])
        names = np.array(stage.cohort.names)
        self.summary["tested_between_clusters"] = names[stage.between].tolist()
        self.details.null_bands = dict(zip(stage.cohort.names, band_of(rule, null).T, strict=True))

    def add_effects(self, stage: Stage, pooled: Pooled) -> None:
        cohort, draws = stage.cohort, pooled.draws
        self.tables["ate"] = tables.ate_table(cohort, stage.pairs, pooled.effects)
        self.tables["iste"] = tables.iste_table(cohort, stage.pairs, pooled.effects)
        self.tables["clusters"] = tables.cluster_table(cohort, summarise(draws.intercepts.T))
        self.tables["subgroups"], subgroups = describe_subgroups(
            stage, pooled.candidates, pooled.node_sums
        )
        self.summary["subgroups"] = subgroups
        self.summary["posterior"] = {
            "adjusted_for": list(cohort.names),
            "draws": draws.sigma.size,
            "sigma": float(draws.sigma.mean()),
            "cluster_sd": float(draws.cluster_sd.mean()) if cohort.cluster_labels else None,
        }
        if pooled.slope_sums is not None:
            more, self.summary["slopes"] = describe_slopes(stage, draws, pooled.slope_sums)
            self.tables |= more
        self._diagnose(stage, pooled)
        header = _model_header(stage) | {"subgroups": [pair["tree"] for pair in subgroups]}
        parts = draws, pooled.copula, stage.basis, stage.slopes
        self.details.model = Model(header, stage.rules, *parts)

    def add_sensitivity(
        self,
        stage: Stage,
        grids: dict[str, list[Scenario]],
        scenarios: dict[str, Scenario],
        records: list[dict[str, Any]],
    ) -> None:
        names = {arm: [scenario.name for scenario in grid] for arm, grid in grids.items()}
        table = sensitivity_table(stage, self.tables["ate"], scenarios, records)
        points = tipping_table(table, names)
        self.tables |= {"sensitivity": table, "tipping_points": points}
        keys = ["treatment", "reference", "conclusion"]
        self.summary["tipping_points"] = [
            dict(zip(keys, key, strict=True))
            | {r.limit: None if pd.isna(r.strength) else r.strength for r in rows.itertuples()}
            | {"grid": names[str(key[0])]}
            for key, rows in points.groupby(keys, sort=False)
        ]

    def _diagnose(self, stage: Stage, pooled: Pooled) -> None:
        arms, details = stage.cohort.arm_labels, self.details
        warnings: list[str] = []
        sigma, cluster_sd, *means = pooled.traces
        traces = {"sigma": sigma} | ({"cluster_sd": cluster_sd} if cluster_sd.any() else {})
        traces |= {f"ate: {arms[a]} vs {arms[b]}": means[a] - means[b] for a, b in stage.pairs}
        if survival := means[len(arms) :]:
            for a, b in stage.pairs:
                traces[f"{ON_SURVIVAL}: {arms[a]} vs {arms[b]}"] = survival[a] - survival[b]
        self.tables["draws"] = tables.draws_table(traces)
        details.fitted = pooled.effects.curves / np.bincount(stage.cohort.arm)[:, None]
        details.overlap = pooled.overlap
        assert details.kaplan_meier is not None
        self.summary["diagnostics"] = {
            "convergence": convergence(traces, warnings),
            "calibration": calibration(arms, details.kaplan_meier, details.fitted, warnings),
            "overlap": judge_overlap(arms, pooled.overlap, warnings),
            "crowding": crowding((means[a] - means[b] for a, b in stage.pairs), warnings),
            "warnings": warnings,
        }
        self.summary["warnings"] += warnings


def _model_header(stage: Stage) -> dict[str, Any]:
    cohort, settings = stage.cohort, stage.plan.settings
    covariates = [
        {"name": name, "levels": list(levels), "range": None if levels else _rounded_range(column)}
        for name, levels, column in zip(cohort.names, cohort.levels, cohort.values.T, strict=True)
    ]
    return {
        "covariates": covariates,
        "arms": list(cohort.arm_labels),
        "reference": settings.reference,
        "cluster": settings.cluster if cohort.cluster_labels else None,
        "clusters": list(cohort.cluster_labels),
        "horizon": settings.horizon,
        "follow_up": _rounded_range(cohort.time)[1],
        "seed": settings.seed,
        **{name: given for name in ("missing", "as_written") if (given := getattr(settings, name))},
    }


def _rounded_range(column: Array) -> list[float]:
    """Rounded outwards, so that it gives away no patient's value."""
    low, high = float(np.nanmin(column)), float(np.nanmax(column))
    unit = 10.0 ** math.floor(math.log10((high - low) / 3))
    return [min(low, math.floor(low / unit) * unit), max(high, math.ceil(high / unit) * unit)]
