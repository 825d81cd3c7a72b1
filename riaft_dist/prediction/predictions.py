"""Each new patient's outcome under every arm, and the contrasts between arms."""

from typing import Any

import numpy as np
import pandas as pd

from riaft_dist.effects.pooling import arm_pairs, summarise
from riaft_dist.effects.scales import SCALES, on_scales
from riaft_dist.prediction.gaps import fill_gaps
from riaft_dist.prediction.model import Model
from riaft_dist.prediction.patients import Patients
from riaft_dist.sampler.draws import Draws, take_draws
from riaft_dist.sampler.evaluation import evaluate_forests
from riaft_dist.sampler.state import Array
from riaft_dist.streams import Purpose, stream

_COMPLETIONS = 64  # of a patient with gaps; each serves its share of the draws
_BLOCK = 512


def predictions(model: Model, patients: Patients, horizon: float) -> pd.DataFrame:
    header, size = model.header, len(patients.values)
    arms = header["arms"]
    pairs = arm_pairs(len(arms), arms.index(header["reference"]))
    count = min(_COMPLETIONS, model.draws.base.size)
    shares = [np.arange(k, model.draws.base.size, count) for k in range(count)]
    parts = [take_draws(model.draws, share) for share in shares]
    sigma = np.concatenate([part.sigma for part in parts])
    intercepts = _intercepts(model)[np.concatenate(shares)]

    found = np.empty((size, len(arms) + len(pairs), len(SCALES), 3))
    for start in range(0, size, _BLOCK):
        rows = slice(start, start + _BLOCK)
        shift = intercepts[:, patients.cluster[rows]].T
        fits = _fits(model, parts, patients.values[rows])
        outcomes = [np.array(on_scales(fit + shift, sigma, horizon)) for fit in fits]
        for k, outcome in enumerate(outcomes):
            found[rows, k] = summarise(outcome).T
        for k, (treatment, reference) in enumerate(pairs, len(arms)):
            found[rows, k] = summarise(outcomes[treatment] - outcomes[reference]).T

    labels = [(arm, None) for arm in arms] + [(arms[a], arms[b]) for a, b in pairs]
    subgroup = np.full((size, len(labels)), None)
    for k, tree in enumerate(header["subgroups"], len(arms)):
        subgroup[:, k] = _place(tree, header["covariates"], patients.values)
    row, label, scale = np.indices(found.shape[:3]).reshape(3, -1)

    def text(values: Any) -> Any:
        return pd.array(values, dtype="str")

    return pd.DataFrame(
        {
            "row": row,
            "treatment": text([first for first, _ in labels])[label],
            "reference": text([second for _, second in labels])[label],
            "scale": text(SCALES)[scale],
            **dict(zip(("estimate", "lower", "upper"), found.reshape(-1, 3).T, strict=True)),
            "subgroup": text(subgroup[row, label]),
            "note": text([note or None for note in patients.notes])[row],
        }
    )


def _intercepts(model: Model) -> Array:
    """(draws, clusters + 1). The last is a new cluster's, from N(0, α τ²), centred exactly."""
    normals = stream(model.header["seed"], Purpose.PREDICT, 0).normal(size=model.draws.base.size)
    new = normals * model.draws.cluster_sd
    return np.column_stack([model.draws.intercepts, new - new.mean()])


def _fits(model: Model, parts: list[Draws], values: Array) -> list[Array]:
    """f for each arm, (patients, draws), in the order of the parts."""
    categorical = [bool(covariate["levels"]) for covariate in model.header["covariates"]]
    codes = model.rules.encode(np.column_stack([np.nan_to_num(values), np.zeros(len(values))]))
    rng = stream(model.header["seed"], Purpose.PREDICT, 1)
    filled = fill_gaps(model.copula, categorical, codes[:-1], np.isnan(values).T, len(parts), rng)
    fits = []
    for arm in range(len(model.header["arms"])):
        pieces = [
            evaluate_forests(part, model.rules, np.vstack([completed, codes[-1:] + arm]))
            for part, completed in zip(parts, filled, strict=True)
        ]
        fits.append(np.ascontiguousarray(np.concatenate(pieces).T))
    return fits


def _place(tree: list[dict[str, Any]], covariates: list[dict[str, Any]], values: Array) -> Array:
    """The rule of the deepest node that each patient is known to be in."""
    columns = {covariate["name"]: j for j, covariate in enumerate(covariates)}
    rule = np.full(len(values), tree[0]["rule"], object)
    inside = [np.ones(len(values), bool)]
    for node in tree[1:]:
        j = columns[node["variable"]]
        if node["levels"] is not None:
            meets = np.isin(
                values[:, j], [covariates[j]["levels"].index(a) for a in node["levels"]]
            )
        elif node["above"] is not None:
            meets = values[:, j] > node["above"]
        else:
            meets = values[:, j] <= node["at_most"]
        inside.append(inside[node["parent"]] & meets)
        rule[inside[-1]] = node["rule"]
    return rule
