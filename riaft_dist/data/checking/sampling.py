"""Columns that look like sampling weights, in a table that was given without --weights."""

import re

import numpy as np
import pandas as pd

from riaft_dist.base.errors import ALERT, as_command, listing
from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.parsing.columns import loose_numbers

_WEIGHT = r"(weights?|wgh?ts?|wts?)"
_OF_A_SAMPLE = (  # whatever its values; the last are those of NHANES and of NHIS
    rf"(.*[ ._])?(sampl(e|ing)|samp|survey|svy|design|selection|inclusion|p|ip)[ ._]?{_WEIGHT}\d*"
    r"|wt(mec|int|saf)\w+|wtfa\w*"
)
_PERHAPS = rf"(.*[ ._])?({_WEIGHT}|w|ipw)\d*([ ._].*)?"  # these may be of the body too
_FEWEST = 10  # patients with the event, and without it
_NEARLY_ALL = 0.95


def likely_weights(cohort: Cohort, unused: pd.DataFrame) -> list[str]:
    """Name the columns of positive numbers that are weights by their name or by their pattern.

    Excluded columns count too, since leaving a weight out does not undo the sampling.
    """
    columns = zip(cohort.names, cohort.levels, cohort.values.T, strict=True)
    numbers = {name: values for name, levels, values in columns if not levels}
    numbers |= {str(name): loose_numbers(own.loc[cohort.rows]) for name, own in unused.items()}
    found = []
    for name, values in numbers.items():
        if not (np.isfinite(values).all() and values.min() >= 0 and np.ptp(values) > 0):
            continue
        words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
        is_status = np.isin(values, (0, 1, 2)).all() and not re.fullmatch(_PERHAPS, words)
        if re.fullmatch(_OF_A_SAMPLE, words) or (
            not is_status and _favours_cases(values, cohort.outcome.event)
        ):
            found.append(name)
    return found


def weights_alert(names: list[str]) -> str:
    """Say what follows if those columns are sampling weights."""
    return (
        f"{ALERT}{listing(names)} {'looks' if len(names) == 1 else 'look'} like sampling weights. "
        "If these patients are a case-cohort, nested or survey sample, give "
        f"{as_command('--weights', names[0])}: without it, risks and effects are the sample's, and "
        "may be far from the population's."
    )


def _favours_cases(values: Array, event: Array) -> bool:
    """Tell whether nearly all cases stand for themselves alone, and the others for more."""
    if min(event.sum(), (~event).sum()) < _FEWEST or values.min() != 1:
        return False
    return bool(min((values[event] == 1).mean(), (values[~event] > 1).mean()) >= _NEARLY_ALL)
