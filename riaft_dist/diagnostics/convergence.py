"""Whether the chains agree and have mixed, judged within each imputation."""

from typing import Any

import numpy as np

from riaft_dist.errors import listing
from riaft_dist.sampler.state import Array

MAX_R_HAT = 1.05
MIN_ESS = 200
ON_SURVIVAL = "ate on survival"
_MIN_DRAWS = 8
_REMEDY = "Raise --burn-in and --draws, or --chains, and see whether the estimates move."


def convergence(traces: dict[str, Array], warnings: list[str]) -> list[dict[str, Any]]:
    """Rank-normalised R-hat and bulk ESS for each trace of shape (imputations, chains, draws).

    Imputations differ by design, so each is judged alone: R-hat is their median, with the
    largest beside it, and ESS is their sum.
    """
    from arviz_stats.base import array_stats  # slow to import

    rows: list[dict[str, Any]] = []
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
        found = {"r_hat": np.median(r_hats), "r_hat_worst": r_hats.max(), "ess": sizes.sum()}
        mixed = bool(found["r_hat"] <= MAX_R_HAT and found["ess"] >= MIN_ESS)
        rows.append({"quantity": name, "mixed": mixed} | {k: float(v) for k, v in found.items()})
    if poor := [row for row in rows if not row["mixed"]]:
        r_hat, ess = max(row["r_hat"] for row in poor), min(row["ess"] for row in poor)
        signs = [f"R-hat reaches {r_hat:.3f}, above {MAX_R_HAT}"] * (r_hat > MAX_R_HAT)
        signs += [f"the effective sample size is {ess:.0f}, below {MIN_ESS}"] * (ess < MIN_ESS)
        comfort = "The average effects have mixed well. " * effects_mixed(rows)
        if not comfort and effects_mixed(rows, ON_SURVIVAL):
            comfort = (
                "The average effects on survival have mixed well. Expected log time also depends "
                "on what happens after follow-up ends: if most patients outlive it, quote survival "
                "or RMST. "
            )
        warnings.append(
            f"The chains have not mixed well for {listing(row['quantity'] for row in poor)}: "
            f"{', and '.join(signs)}. {comfort}{_REMEDY}"
        )
    return rows


def effects_mixed(rows: list[dict[str, Any]], prefix: str = "ate") -> bool:
    """σ often mixes slowly in BART while the effects, which are what is reported, do not."""
    effects = [row["mixed"] for row in rows if row["quantity"].startswith(prefix)]
    return bool(effects) and all(effects)
