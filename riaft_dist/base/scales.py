"""The scales on which outcomes and effects are reported."""

SCALES = ("log_time", "survival", "rmst")
LOG_TIME, SURVIVAL, RMST = range(len(SCALES))  # their places on an array's axis of scales
