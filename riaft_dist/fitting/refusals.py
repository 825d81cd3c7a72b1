"""What cannot be done with competing events, delayed entry or intervals, and why."""

from typing import Any

from riaft_dist.base.errors import InputError, listing
from riaft_dist.base.settings import Settings
from riaft_dist.survival.kinds import OutcomeKind
from riaft_dist.survival.scales import INCIDENCE


def check_outcome_options(settings: Settings) -> dict[str, Any]:
    """Refuse options that do not go with this kind of outcome, and fill in what follows from it."""
    if settings.competing and (settings.random_slopes or settings.slope_covariates):
        raise InputError(
            "--random-slopes and --slope-covariates do not go with --competing: clusters' own "
            "effects are on log time, which competing events leave undefined. Leave them out."
        )
    if settings.landmark is not None and not settings.entry:
        raise InputError("--landmark is for delayed entry. Give --entry, or leave it out.")
    scales = OutcomeKind.of(settings).scales
    if settings.competing and "subgroup_scale" not in settings.model_fields_set:
        return {"subgroup_scale": scales[INCIDENCE]}
    if settings.subgroup_scale not in scales:
        raise InputError(
            f"--subgroup-scale cannot be {settings.subgroup_scale!r} "
            f"{'with' if settings.competing else 'without'} --competing: "
            f"choose from {listing(scales)}."
        )
    return {}
