"""Names, numbers and columns as the closing summary and the report print them."""

from collections.abc import Sequence

import pandas as pd

from riaft_dist.base.errors import counted
from riaft_dist.base.settings import Settings
from riaft_dist.report.text.wording import digits_for, time_unit
from riaft_dist.results.summary import CohortCounts

POPULATION = (
    "Averages and their intervals are for the patients who were analysed, in their own clusters, "
    "and not for a wider population of clusters."
)


def describe_cohort(counts: CohortCounts) -> str:
    clusters = counted(counts.clusters, "cluster") if counts.clusters else "no clusters"
    competing = f"{counts.competing_events:,} competing, " if counts.competing_events else ""
    return (
        f"{counts.rows_used:,} of {counted(counts.rows_read, 'row')} used: "
        f"{counted(counts.events, 'event')}, {competing}{clusters}, "
        f"{counted(len(counts.covariates), 'covariate')}."
    )


def time_name(settings: Settings) -> str:
    return settings.time or f"days from {settings.start} to {settings.end}"


def time_axis(settings: Settings) -> str:
    """Say what an axis of time counts."""
    return time_unit(settings) or time_name(settings)


def scale_names(settings: Settings) -> dict[str, str]:
    at, since = (
        f"at {settings.horizon:g}",
        f"from {settings.landmark:g} " if settings.landmark else "",
    )
    span = f"{since}to {settings.horizon:g}"
    if not settings.competing and settings.event_is == "good":
        return {
            "log_time": f"log time {since}".strip(),
            "survival": f"share still waiting {at}",
            "rmst": f"time waited {span}",
        }
    if not settings.competing:
        return {
            "log_time": f"log time {since}".strip(),
            "survival": f"survival {at}",
            "rmst": f"RMST {span}",
        }
    return {
        "incidence": f"incidence {at}",
        "time_lost": f"time {'gained' if settings.event_is == 'good' else 'lost'} {span}",
        "competing_incidence": f"competing incidence {at}",
        "survival": f"event-free {at}",
        "rmst": f"event-free time {span}",
    }


def shown_scales(settings: Settings) -> dict[str, str]:
    """Give `scale_names` in the order for readers, in which log time comes last."""
    return dict(sorted(scale_names(settings).items(), key=lambda item: item[0] == "log_time"))


def landmark_sentence(settings: Settings) -> str:
    """Say whom the curves are about, where entry is delayed."""
    if settings.landmark is None:
        return ""
    return f"Curves and effects are for patients who are event-free at time {settings.landmark:g}."


def selection_question(settings: Settings) -> str:
    """Say which question the selection answers, where the outcome leaves a choice."""
    sentences = []
    if settings.competing:
        sentences.append(
            "The selection asks what predicts the event's rate among patients who are still free "
            "of every event. A variable that acts only on the competing event changes the "
            "incidence too, but is not sought."
        )
    if settings.entry:
        sentences.append("A variable must add to what the time of entry predicts.")
    return " ".join(sentences)


def with_error(value: float, error: float, digits: int = 3) -> str:
    """Print a value with its error in brackets, if it has one."""
    if pd.isna(value):
        return "-"
    return f"{value:.{digits}f}" + ("" if pd.isna(error) else f" ({error:.{digits}f})")


def interval(estimate: float, lower: float, upper: float) -> str:
    """Print an estimate and its limits, rounded so that the interval's width has two digits."""
    digits = digits_for(lower, upper)
    return f"{estimate:+z.{digits}f} ({lower:z.{digits}f} to {upper:z.{digits}f})"


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Print the rows as indented lines whose cells are aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [("  " + "   ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def group_sentences(selection: pd.DataFrame) -> list[str]:
    """Explain each group of variables that was selected as a whole."""
    if "as_group" not in selection:
        return []
    groups = selection[selection.as_group].drop_duplicates("group")
    return [
        f"{group} matter as a group (adjusted p = {p:.3f}). They carry much the same information, "
        "and the data cannot tell which of them is needed."
        for group, p in zip(groups.group, groups.group_p_adjusted, strict=True)
    ]
