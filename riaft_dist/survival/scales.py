"""The scales on which outcomes and effects are reported."""

SCALES = ("log_time", "survival", "rmst")
LOG_TIME, SURVIVAL, RMST = range(len(SCALES))  # their places on an array's axis of scales
# With competing events, survival and RMST mean free of every event.
COMPETING_SCALES = ("incidence", "time_lost", "competing_incidence", "survival", "rmst")
INCIDENCE, TIME_LOST, COMPETING_INCIDENCE = range(3)
EVENT_FREE, TIME_FREE = -2, -1  # the places of survival and RMST, among either set or its curves


def towards_event(scale: str) -> int:
    """Give 1 where a higher value means more or earlier events of the studied kind, or else -1."""
    return 1 if scale in COMPETING_SCALES[:COMPETING_INCIDENCE] else -1


def towards_benefit(scale: str, event_is: str | None) -> int:
    """Give 1 where a higher value is the better one for a patient, or else -1."""
    if scale == COMPETING_SCALES[COMPETING_INCIDENCE]:
        return -1
    return towards_event(scale) * (1 if event_is == "good" else -1)
