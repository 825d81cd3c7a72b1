"""From the records of the replicates to a study's tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from riaft_dist.results.tables import PI_METRICS
from riaft_dist.selection.null import wins_vote
from riaft_dist.selection.planning import PI_GRID
from riaft_dist.studies.effect_scores import subclass_tables
from riaft_dist.studies.selection_scores import score_selection

_CELL = ["design", "method"]
_PLACE = [*_CELL, "replicate", "seed"]

Records = Sequence[dict[str, Any]]


def study_tables(kind: str, records: Records) -> dict[str, pd.DataFrame]:
    """Build a study's tables, keyed by the names of their files.

    The records are in the order of their cells.
    """
    rows = []
    for record in records:
        metrics = _scores(record, record["selected"]) if "selected" in record else {}
        metrics |= record.get("metrics", {}) | {"failed_fits": len(record.get("failures", ()))}
        rows += [(*(record[key] for key in _PLACE), *metric) for metric in metrics.items()]
    replicates = pd.DataFrame(rows, columns=[*_PLACE, "metric", "value"])
    study = averaged(replicates, [*_CELL, "metric"])
    if kind == "effects":
        subclasses, more = subclass_tables(records)
        others = {"subclasses": subclasses}
    else:
        others = {"selections": _selections(records), "pi": _curves(records)}
        more = _at_best_pi(others["pi"])
    study = pd.concat([study, more] if len(more) else [study], ignore_index=True)
    order = study.groupby(_CELL, sort=False).ngroup().argsort(kind="stable")
    return {"study": study.iloc[order].reset_index(drop=True), "replicates": replicates} | others


def _scores(record: dict[str, Any], selected: Sequence[bool]) -> dict[str, float]:
    return score_selection(record["variables"], selected, record["useful"])


def averaged(values: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    groups = values.groupby(keys, sort=False)["value"]
    return groups.agg(value="mean", standard_error="sem", replicates="count").reset_index()


def _selections(records: Records) -> pd.DataFrame:
    rows = [
        (*(record[key] for key in _PLACE), *entry)
        for record in records
        for entry in zip(
            *(record.get(k, ()) for k in ("variables", "frequency", "selected")), strict=True
        )
    ]
    return pd.DataFrame(rows, columns=[*_PLACE, "variable", "frequency", "selected"])


def _curves(records: Records) -> pd.DataFrame:
    """What a vote with each π would give, where there are imputations to vote."""
    rows = [
        (record["design"], record["method"], pi, metric, value)
        for record in records
        if record["design"].endswith("incomplete") and "frequency" in record
        for pi in PI_GRID
        for metric, value in _scores(
            record, wins_vote(np.array(record["frequency"]), pi).tolist()
        ).items()
        if metric in PI_METRICS
    ]
    keys = [*_CELL, "pi", "metric"]
    return averaged(pd.DataFrame(rows, columns=[*keys, "value"]).astype({"value": float}), keys)


def _at_best_pi(curves: pd.DataFrame) -> pd.DataFrame:
    """Find each method's best π, and its F1 there.

    It is chosen with hindsight on the same replicates, as the paper does.
    """
    f1 = curves[curves.metric == "f1"]
    best = f1.loc[f1.groupby(_CELL, sort=False)["value"].idxmax()]
    chosen = best.assign(metric="best_pi", value=best.pi, standard_error=float("nan"))
    return pd.concat([best.assign(metric="f1_at_best_pi"), chosen]).drop(columns="pi")
