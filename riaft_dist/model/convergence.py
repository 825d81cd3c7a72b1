"""Whether the chains have mixed, and how far another seed would move what they estimate."""

import math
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
MAX_ERROR = 0.1
_FEWEST_BATCHES = 8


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
    """Compute the rank-normalised R-hat and the bulk effective sample size (Vehtari et al. 2021).

    Imputations differ by design, so each is checked alone: R-hat is their median, with the largest
    beside it, and the effective sample size is their sum.

    Parameters
    ----------
    traces : dict of (imputations, chains, draws) arrays
        By the quantity's name.
    warnings : list of str
        One is added if some quantity has not mixed.
    excused : collection of str
        The quantities that raise no warning by themselves.

    Returns
    -------
    list of Mixing
        Empty if the chains are too short to tell.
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
        r_hat = float(np.median(r_hats))
        ess = float(sizes.sum())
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
    reassurance = ""
    if effects_mixed(rows):
        reassurance = "The average effects have mixed well. "
    elif effects_mixed(rows, ON_SURVIVAL):
        reassurance = (
            "The average effects on survival have mixed well. Expected log time also depends "
            "on what happens after follow-up ends: if most patients outlive it, quote survival "
            "or RMST. "
        )
    return (
        f"The chains have not mixed well for {listing(row.quantity for row in poor)}: "
        f"{', and '.join(signs)}. {reassurance}{_REMEDY}"
    )


def monte_carlo_error(points: Array, draws: Array, imputations: int) -> float:
    """Estimate the Monte Carlo error by batch means, relative to the posterior standard deviation.

    An imputation is one batch; with only a few, their chains are cut into several.

    Parameters
    ----------
    points : (..., draws) array
        The draws whose mean is the estimate, imputation by imputation.
    draws : (..., draws) array
        Those that give its limits.
    imputations : int

    Returns
    -------
    float
        The largest ratio over the leading axes.
    """
    count = imputations * math.ceil(_FEWEST_BATCHES / imputations)
    if points.shape[-1] < count:
        return 1.0
    means = np.array([batch.mean(axis=-1) for batch in np.array_split(points, count, axis=-1)])
    errors = means.std(axis=0, ddof=1) / np.sqrt(count) / draws.std(axis=-1).clip(1e-12)
    return float(np.nan_to_num(errors).max())
