"""The tables of a study or a validation, and the columns of each that hold text."""

_CELL = ("design", "method")
_STUDY = {"study": (*_CELL, "metric"), "replicates": (*_CELL, "metric")}
_CHECK: dict[str, tuple[str, ...]] = {"check": ("metric",), "replicates": ("metric",)}

# By command. The first table is `Scores.table`.
SCORE_TABLES: dict[str, dict[str, tuple[str, ...]]] = {
    "validate": {"validation": ("method",), "folds": ("method", "selected")},
    "study selection": _STUDY | {"selections": (*_CELL, "variable"), "pi": (*_CELL, "metric")},
    "study effects": _STUDY | {"subclasses": (*_CELL, "scale", "pair")},
    "evaluate": {"evaluation": ("cluster", "measure"), "calibration": (), "net_benefit": ()},
    "check sham": _CHECK,
    "check copies": _CHECK,
}
