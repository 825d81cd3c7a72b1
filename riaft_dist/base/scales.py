"""The scales on which outcomes and effects are reported."""

SCALES = ("log_time", "survival", "rmst")
LOG_TIME, SURVIVAL, RMST = range(len(SCALES))  # their places on an array's axis of scales

# With competing events, survival and RMST mean free of every event.
COMPETING_SCALES = ("incidence", "time_lost", "competing_incidence", "survival", "rmst")
INCIDENCE, TIME_LOST, COMPETING_INCIDENCE = range(3)
EVENT_FREE, TIME_FREE = -2, -1  # the places of survival and RMST, among either set or its curves
LOWER_IS_BETTER = COMPETING_SCALES[:EVENT_FREE]


def scales_of(competing: object) -> tuple[str, ...]:
    """Name the scales of an analysis with or without competing events."""
    return COMPETING_SCALES if competing else SCALES


def curve_scales_of(competing: object) -> tuple[str, ...]:
    """Name those scales that are curves over time. They are the last ones."""
    return COMPETING_SCALES if competing else SCALES[SURVIVAL:]
