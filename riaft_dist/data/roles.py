"""The columns that the settings name, found in the table."""

import re

import pandas as pd

from riaft_dist.base.errors import InputError, counted, flag, listing, suggestion
from riaft_dist.base.settings import Settings
from riaft_dist.data.columns import parse_numbers, tidy
from riaft_dist.data.table import Table, find_name

ROLES = ("time", "start", "end", "event", "entry", "time_lower", "cluster", "treatment", "id")
MAX_ARMS = 20
_LISTS = ("covariates", "exclude", "categorical", "as_written", "slope_covariates")
_MAY_SHARE = ("cluster", "id")  # as where each patient has a row for each eye
# What a CDISC table of times to an event says of the outcome, and its other names for the arm.
_CDISC = r"EVNTDESC|CNSDTDSC|ADT[FM]?|ADY|AVAL[CU]|SRC(DOM|VAR|SEQ)|DTH\w+|EOS\w+|U?SUBJID"
_CDISC_ARM = r"TRT(\d\d)?[PA]N?|(ACT)?ARM(CD|N)?"
_ROW_NUMBER = r"Unnamed: \d+|\.\.\.1|X1?|rownames"  # what pandas, readr and R call R's unnamed one


def roles_of(settings: Settings) -> dict[str, str]:
    return {role: name for role in ROLES if (name := getattr(settings, role)) is not None}


def spelt_as_in(table: Table, settings: Settings) -> Settings:
    """The settings with the table's own names. Each must be there, and have one role."""
    available = list(table.frame.columns)

    def found(option: str, given: str) -> str:
        if name := find_name(given, available):
            return name
        raise InputError(
            f"{flag(option)} names {given!r}, but there is no such column."
            f"{suggestion(given, available)} The columns are {listing(available, 30)}."
        )

    roles = {role: found(role, name) for role, name in roles_of(settings).items()}
    lists = {
        option: tuple(found(option, name) for name in names)
        for option in _LISTS
        if (names := getattr(settings, option))
    }
    role_of: dict[str, str] = {}
    for option, name in [*roles.items(), *(("covariates", n) for n in lists.get("covariates", ()))]:
        if role_of.setdefault(name, option) != option and (role_of[name], option) != _MAY_SHARE:
            raise InputError(
                f"Column {name!r} is given as both {flag(role_of[name])} and {flag(option)}. "
                "Give each column one role."
            )
    return settings.model_copy(update=roles | lists)


def covariate_names(table: Table, settings: Settings, warnings: list[str]) -> list[str]:
    """List the columns that may serve as covariates, in the table's order."""
    available = list(table.frame.columns)
    wanted = set(available if settings.covariates is None else settings.covariates)
    wanted -= {*roles_of(settings).values(), *settings.exclude}
    if "" in wanted:
        warnings.append(f"{counted(available.count(''), 'column')} without a name: left out.")
    first = available[0]
    if settings.covariates is None and first in wanted and _numbers_rows(first, table.frame):
        warnings.append(f"{first!r} numbers the rows: left out.")
        wanted.remove(first)
    if settings.covariates is None and (settings.event or "").upper() == "CNSR":
        pattern = f"{_CDISC}|{_CDISC_ARM}" if settings.treatment else _CDISC
        if own := [n for n in available if n in wanted and re.fullmatch(pattern, n.upper())]:
            warnings.append(
                f"{counted(len(own), 'CDISC column')} on the patient's identity, arm or outcome: "
                f"left out ({listing(own, len(own))})."
            )
            wanted -= set(own)
    table.check_unambiguous(wanted)
    return [name for name in available if name and name in wanted]


def _numbers_rows(name: str, frame: pd.DataFrame) -> bool:
    if not re.fullmatch(_ROW_NUMBER, name):
        return False
    numbers = parse_numbers(tidy(frame[name], True).dropna())
    return numbers.size > 0 and numbers[0] in (0, 1) and (numbers[1:] - numbers[:-1] == 1).all()
