"""Runs every check on the effects stage."""

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.methods.diagnostics.convergence import convergence
from riaft_dist.methods.diagnostics.crowding import crowding
from riaft_dist.methods.diagnostics.overlap import judge_overlap
from riaft_dist.methods.diagnostics.survival import Curves, calibration
from riaft_dist.results.fitted import EffectsFit
from riaft_dist.results.summary import Diagnostics
from riaft_dist.results.tables.draws import named_traces


def diagnose(fit: EffectsFit, kaplan_meier: Curves) -> Diagnostics:
    arms, log_time = fit.stage.cohort.arm_labels, fit.posterior.traces.log_time
    warnings: list[str] = []
    return Diagnostics(
        convergence=convergence(named_traces(fit), warnings),
        calibration=calibration(arms, kaplan_meier, fitted_survival(fit), warnings),
        overlap=judge_overlap(arms, fit.overlap, warnings),
        crowding=crowding((log_time[a] - log_time[b] for a, b in fit.stage.pairs), warnings),
        warnings=warnings,
    )


def fitted_survival(fit: EffectsFit) -> Array:
    """Average the model's survival over the patients who were given each arm: (arms, times)."""
    return fit.effects.curves / np.bincount(fit.stage.cohort.arm)[:, None]
