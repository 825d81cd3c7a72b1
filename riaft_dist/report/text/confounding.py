"""How much unmeasured confounding would change the conclusions."""

import pandas as pd

from riaft_dist.confounding.tipping import TippingPoint
from riaft_dist.model.summaries import INTERVAL
from riaft_dist.report.text.formatting import columns, interval, ratio, wrapped
from riaft_dist.report.text.outcome_wording import outcome_wording
from riaft_dist.results.summary import AnalysisSummary

_MAX_SCENARIO_ROWS = 30


def tipping_sentence(point: TippingPoint, event_is: str | None) -> str:
    """Say how much hidden confounding would change a pair's conclusion."""
    arm, other, good = point.treatment, point.reference, event_is == "good"
    if point.lower is None or point.estimate is None or point.upper is None:
        return "Not every tipping point lies within the strengths that were tried."
    lower, estimate, upper = map(ratio, (point.lower, point.estimate, point.upper))

    def anyway(times: str) -> str:
        return (
            f"if, for reasons that were not measured, patients given {arm} would anyway have "
            f"{'waited' if good else 'lasted'} {times} times as long as like patients given {other}"
        )

    if point.conclusion == "unclear":
        better, worse = (upper, lower) if good else (lower, upper)
        return (
            f"There is no clear difference. {arm} would be clearly better {anyway(better)}, "
            f"and clearly worse at {worse} times."
        )
    longer = point.conclusion == "longer"
    first, last = (lower, upper) if longer else (upper, lower)
    return (
        f"The {'harm' if longer == good else 'benefit'} of {arm} would no longer be clear "
        f"{anyway(first)}. It would vanish at {estimate} times, and be reversed at {last}."
    )


def sensitivity_lines(table: pd.DataFrame, summary: AnalysisSummary) -> list[str]:
    """Print the tipping points, and the effects under any confounding functions that were given."""
    points, event_is = summary.tipping_points, summary.settings.event_is
    sentences = (f"{p.treatment} vs {p.reference}. {tipping_sentence(p, event_is)}" for p in points)
    lines = ["Tipping points for hidden confounding", *wrapped(sentences)]
    if not summary.settings.confounding:
        return lines
    rows = [["", "", *outcome_wording(summary.settings).scale_names.values()]]
    groups = table.groupby(["scenario", "treatment", "reference"], sort=False)
    for (scenario, treatment, reference), pair in groups:
        intervals = pair[list(INTERVAL)].to_numpy()
        rows.append(
            [str(scenario), f"{treatment} vs {reference}", *(interval(*i) for i in intervals)]
        )
    rest = len(rows) - 1 - _MAX_SCENARIO_ROWS
    more = [f"  and {rest} more in sensitivity.csv"] if rest > 0 else []
    return [*lines, "", "Corrected effects", *columns(rows[: 1 + _MAX_SCENARIO_ROWS]), *more]
