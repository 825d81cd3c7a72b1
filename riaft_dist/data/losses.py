"""The rows that lack a value for some role, and whether losing them would bias the outcome."""

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from riaft_dist.base.errors import ALERT, InputError, counted, flag, listing
from riaft_dist.base.settings import Settings
from riaft_dist.base.types import Array
from riaft_dist.data.columns import as_labels, label_key

MIN_PATIENTS = 10
_FEW_BLANKS = 0.05  # of the rows; so few may well be unknown
_CENSORING = {"0", "false", "no", "n", "alive", "living", "censored", "no event"}


def usable_rows(
    columns: dict[str, pd.Series], filled: Array, left_out: dict[str, int], warnings: list[str]
) -> Array:
    """Tell which rows have a value for every role, and count the rest in `left_out`.

    Only covariates are imputed.
    """
    usable = filled.copy()
    for role, column in columns.items():
        lacking = usable & column.isna().to_numpy()
        if column.isna().all():
            raise InputError(f"Column {column.name!r} is empty. Check {flag(role)}.")
        if lacking.any():
            rows = ", ".join(str(row + 1) for row in column.index[lacking][:5])
            left_out[f"no value in {column.name}"] = int(lacking.sum())
            hint = ""
            if role == "end":
                hint = " Censored patients need the date of their last contact there."
            warnings.append(
                f"{counted(lacking.sum(), 'row')} with no {role} in {column.name!r}: dropped "
                f"(data row {rows}{', ...' if lacking.sum() > 5 else ''}).{hint}"
            )
        usable &= ~lacking
    _check_lost_outcomes(columns, usable, warnings)
    if usable.sum() < MIN_PATIENTS:
        raise InputError(
            f"Only {counted(usable.sum(), 'row')} can be used, and at least {MIN_PATIENTS} are "
            f"needed. Each needs a value in {listing(c.name for c in columns.values())}."
        )
    return usable


def check_blank_events(
    columns: dict[str, pd.Series], event: Array, settings: Settings, warnings: list[str]
) -> None:
    """Refuse or warn where the rows without an event's value look like the censored patients.

    `columns` has all rows, and `event` is what was read in the usable ones.
    """
    column, last = columns["event"], columns.get("end", columns.get("time"))
    assert last is not None
    blank = int((column.isna() & last.notna()).sum())
    keys = {label_key(level).rpartition(":")[2] for level in as_labels(column).levels}
    many = blank > _FEW_BLANKS * (blank + event.size)
    if not blank or not (event.all() or (many and not keys & _CENSORING)):
        return
    found = f"{column.name!r} is empty in {counted(blank, 'row')} with a time"
    remedy = "If an empty cell means that there was no event, give --blank-event censored"
    if event.all() and many and not settings.blank_event:
        raise InputError(
            f"Column {found}, and dropping those would leave no censored patient. {remedy}; "
            "if their outcome is truly unknown, --blank-event drop."
        )
    left = "no censored patient is left" if event.all() else "no value plainly means censored"
    warnings.append(f"{ALERT}{found}. They are dropped, and {left}. {remedy}.")


def _check_lost_outcomes(columns: dict[str, pd.Series], usable: Array, warnings: list[str]) -> None:
    """Refuse data in which one kind of outcome has no time, and warn where one is mostly lost.

    A date of death alone would leave the dead, and a result that looks plausible.
    """
    event, last = columns["event"], columns.get("end", columns.get("time"))
    assert last is not None
    codes, levels = as_labels(event)
    known = ~np.isnan(codes)
    lost = known & ~usable
    for code, level in enumerate(levels) if lost.any() else ():
        own = codes == code
        count, share = int((own & lost).sum()), own.sum() / known.sum()
        timeless = not (own & last.notna().to_numpy()).any()
        if timeless and (event[usable].nunique() == 1 or count >= MIN_PATIENTS):
            raise InputError(
                f"Column {last.name!r} is empty wherever {event.name!r} is {level!r} "
                f"({counted(count, 'row')}, first data row {event.index[own][0] + 1}). "
                "Censored patients need their last contact there."
            )
        others = (lost.sum() - count) / max((known & ~own).sum(), 1)
        if count / own.sum() > 3 * others and bdtrc(count - 1, int(lost.sum()), share) < 0.01:
            warnings.append(
                f"{ALERT}Of {counted(lost.sum(), 'row')} that are dropped, {count:,} have "
                f"{level!r} in {event.name!r}: the loss follows the outcome, which biases every "
                "result. Fill in their values; censored patients need their last contact as a time."
            )
