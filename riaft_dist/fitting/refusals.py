"""What cannot be done with competing events, delayed entry or intervals, and why."""

from typing import Any

from riaft_dist.base.errors import InputError, flag, listing
from riaft_dist.base.settings import Settings
from riaft_dist.survival.kinds import OutcomeKind
from riaft_dist.survival.scales import INCIDENCE

_NO_CORRECTED_TIMES = {
    "competing": "a patient's log time to the event need not exist",
    "entry": "a shift of log time would change who lived to enter",
}


def check_outcome_options(command: str, settings: Settings) -> dict[str, Any]:
    """Refuse by name what does not take this kind of outcome, and fill in what follows from it."""
    given = [name for name in ("competing", "entry", "time_lower") if getattr(settings, name)]
    if given and (command == "validate" or settings.pi == "cv"):
        what = "`riaft validate`" if command == "validate" else "--pi cv"
        raise InputError(
            f"{what} does not take {flag(given[0])}: it scores by a concordance that needs one "
            "kind of event, exact times and follow-up from time 0. `riaft check copies` tests the "
            "selection with any outcome."
        )
    for name, reason in _NO_CORRECTED_TIMES.items():
        if command == "sensitivity" and name in given:
            raise InputError(
                f"`riaft sensitivity` does not take {flag(name)}: it corrects log times for "
                f"hidden confounding, and {reason}."
            )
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
