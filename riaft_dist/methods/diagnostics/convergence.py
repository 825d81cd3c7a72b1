"""Whether the chains agree and have mixed, judged within each imputation."""

from collections.abc import Collection

import numpy as np

from riaft_dist.base.errors import listing
from riaft_dist.base.records import Record
from riaft_dist.base.types import Array

MAX_R_HAT = 1.05
MIN_ESS = 200
ON_SURVIVAL = "ate on survival"
_MIN_DRAWS = 8
_REMEDY = "Raise --burn-in and --draws, or --chains, and see whether the estimates move."


class Mixing(Record):
    """How well the chains mixed for one quantity."""

    quantity: str
    mixed: bool
    r_hat: float  # the median over imputations
    r_hat_worst: float
    ess: float


def convergence(
    traces: dict[str, Array], warnings: list[str], excused: Collection[str] = ()
) -> list[Mixing]:
    """Rank-normalised R-hat and bulk ESS for each trace of shape (imputations, chains, draws).

    Imputations differ by design, so each is judged alone: R-hat is their median, with the
    largest beside it, and ESS is their sum. The `excused` raise no warning by themselves.
    """
    from arviz_stats.base import array_stats  # slow to import

    rows: list[Mixing] = []
    for name, trace in traces.items():
        n_imputations, n_chains, n_draws = trace.shape
        if n_draws < _MIN_DRAWS:
            warnings.append(f"The chains are too short to judge their convergence. {_REMEDY}")
            return []
        if n_chains == 1:  # its two halves are compared instead
            trace = trace[..., n_draws % 2 :].reshape(n_imputations, 2, -1)
        with np.errstate(all="ignore"):
            r_hats = np.nan_to_num(array_stats.rhat(trace), nan=99, posinf=99)  # a stuck chain
            sizes = np.nan_to_num(array_stats.ess(trace))
        r_hat, ess = float(np.median(r_hats)), float(sizes.sum())
        mixed = r_hat <= MAX_R_HAT and ess >= MIN_ESS
        worst = float(r_hats.max())
        rows.append(Mixing(quantity=name, mixed=mixed, r_hat=r_hat, r_hat_worst=worst, ess=ess))
    if not all(row.mixed or row.quantity in excused for row in rows):
        warnings.append(_warning(rows))
    return rows


def effects_mixed(rows: list[Mixing], prefix: str = "ate") -> bool:
    """Tell whether the average effects mixed. In BART they often do where σ does not."""
    effects = [row.mixed for row in rows if row.quantity.startswith(prefix)]
    return bool(effects) and all(effects)


def _warning(rows: list[Mixing]) -> str:
    poor = [row for row in rows if not row.mixed]
    signs = []
    if (r_hat := max(row.r_hat for row in poor)) > MAX_R_HAT:
        signs.append(f"R-hat reaches {r_hat:.3f}, above {MAX_R_HAT}")
    if (ess := min(row.ess for row in poor)) < MIN_ESS:
        signs.append(f"the effective sample size is {ess:.0f}, below {MIN_ESS}")
    comfort = ""
    if effects_mixed(rows):
        comfort = "The average effects have mixed well. "
    elif effects_mixed(rows, ON_SURVIVAL):
        comfort = (
            "The average effects on survival have mixed well. Expected log time also depends "
            "on what happens after follow-up ends: if most patients outlive it, quote survival "
            "or RMST. "
        )
    return (
        f"The chains have not mixed well for {listing(row.quantity for row in poor)}: "
        f"{', and '.join(signs)}. {comfort}{_REMEDY}"
    )
