"""Runs every check on the effects stage."""

import numpy as np

from riaft_dist.base.errors import listing
from riaft_dist.base.scales import LOG_TIME
from riaft_dist.base.types import Array
from riaft_dist.fitting.refits import refit_size
from riaft_dist.methods.diagnostics.convergence import Mixing, convergence
from riaft_dist.methods.diagnostics.correction import judge_agreement, judge_weights
from riaft_dist.methods.diagnostics.crowding import crowding
from riaft_dist.methods.diagnostics.overlap import judge_overlap
from riaft_dist.methods.diagnostics.survival import Curves, calibration
from riaft_dist.methods.effects.pooling import ATE
from riaft_dist.results.fitted import EffectsFit, SensitivityFit
from riaft_dist.results.summary import Diagnostics
from riaft_dist.results.tables.draws import named_traces


def diagnose(fit: EffectsFit, refits: SensitivityFit | None, kaplan_meier: Curves) -> Diagnostics:
    arms, log_time = fit.stage.cohort.arm_labels, fit.posterior.traces.log_time
    warnings: list[str] = []
    excused = ["sigma"] if fit.stage.dial else []  # it trades slowly with the clocks' rates
    found = Diagnostics(
        convergence=convergence(named_traces(fit), warnings, excused),
        calibration=calibration(arms, kaplan_meier, fitted_survival(fit), warnings),
        overlap=judge_overlap(arms, fit.overlap, warnings),
        crowding=crowding((log_time[a] - log_time[b] for a, b in fit.stage.pairs), warnings),
        warnings=warnings,
    )
    if fit.stage.is_corrected:
        model, corrected = fit.averages.model_draws[:, ATE], fit.averages.points[:, ATE]
        found.weights = judge_weights(arms, fit.means.weighting.mean(axis=-1), found.warnings)
        found.agreement = judge_agreement(fit.pair_labels, model, corrected, found.warnings)
    if refits:
        found.refits = _mixing_of_refits(fit, refits, found.warnings)
    return found


def _mixing_of_refits(fit: EffectsFit, refits: SensitivityFit, warnings: list[str]) -> list[Mixing]:
    """Judge each scenario by its worst pair on log time, from which tipping points are read.

    Each chain has its own propensities and strengths, so only its two halves are compared.
    """
    rows = []
    for name, means in refits.means.items():
        chains = fit.stage.plan.imputations * refit_size(fit.stage, refits.scenarios[name]).chains
        log_time = means[:, LOG_TIME].reshape(len(means), chains, 1, -1)
        traces = {f"{a}-{b}": log_time[a] - log_time[b] for a, b in fit.stage.pairs}
        if pairs := convergence(traces, []):
            worst = min(pairs, key=lambda row: (row.mixed, row.ess))
            rows.append(worst.model_copy(update={"quantity": name}))
    if poor := [row.quantity for row in rows if not row.mixed]:
        warnings.append(
            f"The refits have not mixed well on log time under {listing(poor, 4)}, so the tipping "
            "points are rough. Raise --burn-in and --draws, and see whether they move."
        )
    return rows


def fitted_survival(fit: EffectsFit) -> Array:
    """Average the model's survival over the patients who were given each arm: (arms, times)."""
    return fit.effects.curves / np.bincount(fit.stage.cohort.arm)[:, None]
