"""How close a selection comes to the useful variables."""

from collections.abc import Collection, Sequence

from riaft_dist.base.types import Array
from riaft_dist.selection.null import Decision


def score_selection(
    variables: Sequence[str], selected: Sequence[bool], useful: Collection[str]
) -> dict[str, float]:
    """Compute a selection's precision, recall, F1, power and error rates.

    Precision is NaN where nothing is selected. With no signal, only the errors are given.
    """
    chosen = {name for name, taken in zip(variables, selected, strict=True) if taken}
    true, false = len(chosen.intersection(useful)), len(chosen.difference(useful))
    metrics: dict[str, float] = {}
    if useful:
        metrics["f1"] = 2 * true / (len(chosen) + len(useful))
        metrics["precision"] = true / len(chosen) if chosen else float("nan")
        metrics |= {"recall": true / len(useful), "useful_selected": true}
    metrics["type_1_error"] = false / (len(variables) - len(useful))
    metrics |= {"any_noise": float(false > 0), "noise_selected": false}
    return metrics | {f"power_{name}": float(name in chosen) for name in useful}


def score_tests(decision: Decision, useful: Array, alpha: float) -> dict[str, float]:
    """Score the p-values and the q-values, given which variables are useful."""
    chosen = decision.q_value <= alpha + 1e-12
    return {
        "noise_p_at_most_alpha": float((decision.p_value[~useful] <= alpha + 1e-12).mean()),
        "false_share_by_q": float((chosen & ~useful).sum() / max(chosen.sum(), 1)),
        "useful_by_q": float((chosen & useful).sum()),
    }
