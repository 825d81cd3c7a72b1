"""What a treatment does, in absolute terms. The report and the closing summary lead with it."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from riaft_dist.model.summaries import INTERVAL
from riaft_dist.report.text.wording import (
    Limits,
    arm_name,
    change,
    digits_for,
    in_hundred,
    is_clear,
    moment,
    time_unit,
    times,
)
from riaft_dist.results.findings import Findings
from riaft_dist.survival.kinds import OutcomeKind
from riaft_dist.survival.scales import towards_benefit, towards_event

_REVERSAL = 0.1  # of the last difference: at so many times, chance gives smaller ones
_STILL_FREE = 0.2  # with more event-free at the end of follow-up, mean log time is a guess


def limits_of(rows: pd.DataFrame) -> Limits:
    """Take the estimate and the limits of the last row."""
    estimate, lower, upper = map(float, rows[list(INTERVAL)].to_numpy()[-1])
    return estimate, lower, upper


def rows_of(table: pd.DataFrame, scale: str, arm: str, reference: str | None) -> pd.DataFrame:
    """Take one scale's rows of a pair, or without a reference those of the arm alone."""
    against = table.reference.isna() if reference is None else table.reference == reference
    return table[(table.scale == scale) & (table.treatment == arm) & against]


@dataclass
class Comparison:
    """One pair of arms, averaged over the whole cohort."""

    findings: Findings
    treatment: str
    reference: str

    def __post_init__(self) -> None:
        self.settings = self.findings.summary.settings
        self.scale = OutcomeKind.of(self.settings).risk_scale
        self.is_good = self.settings.event_is == "good"
        self.first = arm_name(self.treatment, self.settings)
        self.second = arm_name(self.reference, self.settings)

    def effect(self, scale: str) -> Limits:
        ate = self.findings.tables["ate"]
        return limits_of(rows_of(ate[ate.estimand == "ate"], scale, self.treatment, self.reference))

    @property
    def more_events(self) -> Limits:
        """How many more in 100 have had the event by the horizon, with the treatment."""
        return times(100 * towards_event(self.scale), self.effect(self.scale))

    @property
    def verdict(self) -> str:
        """Say in one sentence which arm is ahead at the horizon."""
        by = f"by {moment(self.settings.horizon or 0, self.settings)}"
        have, more = "reach" if self.is_good else "have", self.more_events[0] > 0
        if not is_clear(self.more_events):
            return f"There is no clear difference in how many {have} the event {by}."
        fact = f"{'more' if more else 'fewer'} {have} the event {by}"
        if self.settings.competing or self._was_reversed:
            return f"With {self.first}, {fact}."
        how = "better" if more == self.is_good else "worse"
        return f"Patients do {how} with {self.first}: {fact}."

    @property
    def figures(self) -> str:
        """Give the risks, their difference, the number needed to treat and the time gained."""
        sentences = [self._risks(), self._needed_to_treat(), self._time_gained()]
        if self.settings.competing:
            other = times(100, self.effect("competing_incidence"))
            sentences.append(
                f"A competing event would come first in {change(other, 'fewer', 'more', fewest=1)}."
            )
        if self._was_reversed:
            sentences.append("The curves cross: earlier on, the difference is the other way round.")
        return " ".join(filter(None, sentences))

    @property
    def number_needed(self) -> str:
        """Give the number needed to treat, where the difference is clear and not offset."""
        estimate, lower, upper = self.more_events
        if not is_clear(self.more_events):
            return ""
        if self.settings.competing and not self.is_good:
            other = self.effect("competing_incidence")
            if is_clear(other) and other[0] * estimate < 0:
                return ""
        fewest, most = sorted(math.ceil(100 / abs(limit)) for limit in (lower, upper))
        return f"{math.ceil(100 / abs(estimate)):,} ({fewest:,} to {most:,})"

    def _risks(self) -> str:
        have, curves = "reach" if self.is_good else "have", self.findings.tables.get("curves")
        difference = change(self.more_events, "fewer", "more", fewest=1)
        if curves is None:  # a folder of format 1
            return f"Of 100 patients, {difference} would {have} it with {self.first}."
        digits = digits_for(*self.more_events[1:], fewest=1)
        own, other = (
            in_hundred(self.scale, limits_of(rows_of(curves, self.scale, arm, None)))[0]
            for arm in (self.treatment, self.reference)
        )
        return (
            f"Of 100 patients, {own:.{digits}f} would {have} it with {self.first} and "
            f"{other:.{digits}f} with {self.second}: {difference}."
        )

    def _needed_to_treat(self) -> str:
        if not self.number_needed:
            return ""
        kind = "treat" if (self.more_events[0] > 0) == self.is_good else "harm"
        return f"The number needed to {kind} is {self.number_needed}."

    def _time_gained(self) -> str:
        unit = time_unit(self.settings) or "units of time"
        if self.settings.competing:
            lost, what = self.effect("time_lost"), "gained by" if self.is_good else "lost to"
            return f"Up to then, the time {what} it would be {change(lost, 'less', 'more', unit)}."
        if self.is_good:
            gained = change(self.effect("rmst"), "less", "more", unit)
            return f"Up to then they would wait for it {gained} on average."
        gained = change(self.effect("rmst"), "less", "longer", unit)
        return f"Up to then they would stay free of it for {gained} on average."

    @property
    def _was_reversed(self) -> bool:
        """Whether the difference is clear at the horizon, and clearly opposite before it."""
        curves, last = self.findings.tables.get("curves"), self.effect(self.scale)
        if curves is None or not is_clear(last):
            return False
        rows = rows_of(curves, self.scale, self.treatment, self.reference)
        nearest = rows.upper if last[0] > 0 else rows.lower
        return bool((nearest / last[0] < -_REVERSAL).any())


def comparisons(findings: Findings) -> list[Comparison]:
    """List every pair of arms, those with the reference arm first."""
    return [Comparison(findings, p.treatment, p.reference) for p in findings.summary.subgroups]


def leading_comparisons(findings: Findings) -> list[Comparison]:
    return comparisons(findings)[: len(findings.summary.arms) - 1]


def log_time_caution(findings: Findings) -> str:
    """Warn where ratios of times rest on what nobody saw."""
    summary, curves = findings.summary, findings.details.kaplan_meier
    free = 1 - summary.events / summary.rows_used
    if curves is not None:
        free = float(np.average(np.nanmin(curves.estimate, 1), weights=list(summary.arms.values())))
    if summary.settings.competing or free <= _STILL_FREE:
        return ""
    return (
        f"About {free:.0%} were still without the event when follow-up ran out, so log time and "
        "ratios of times rest on extrapolation. Quote the figures at the horizon instead."
    )


def favouring_sign(findings: Findings, scale: str) -> str:
    """Say which sign of an effect favours the treatment."""
    higher = towards_benefit(scale, findings.summary.settings.event_is) > 0
    return f"{'positive' if higher else 'negative'} favours the first arm"
