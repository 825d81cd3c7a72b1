"""Each new patient's outcome under every arm, and the contrasts between arms."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from riaft_dist.base.scales import scales_of
from riaft_dist.base.streams import Purpose, stream
from riaft_dist.base.text import TEXT
from riaft_dist.base.types import Array
from riaft_dist.methods.copula import fill_gaps
from riaft_dist.methods.effects.pooling import INTERVAL, arm_pairs, summarise
from riaft_dist.methods.subgroups.records import Subgroup
from riaft_dist.prediction.header import Covariate
from riaft_dist.prediction.model import Model
from riaft_dist.prediction.new_patients import NewPatients
from riaft_dist.sampler.draws import Draws, take_draws
from riaft_dist.sampler.law import Law
from riaft_dist.sampler.predictive import pooled_laws

_COMPLETIONS = 64  # of a patient with gaps; each serves its share of the draws
_BLOCK = 512


def predictions(model: Model, patients: NewPatients, horizon: float) -> pd.DataFrame:
    header, size = model.header, len(patients.values)
    arms = header.arms
    pairs = arm_pairs(len(arms), arms.index(header.reference))
    count = min(_COMPLETIONS, model.draws.size)
    draws = _with_new_cluster(model.draws, stream(header.seed, Purpose.PREDICT, 0))
    scales, horizon = scales_of(draws.competing), horizon - (header.landmark or 0)
    parts = [take_draws(draws, np.arange(k, draws.size, count)) for k in range(count)]

    found = np.empty((size, len(arms) + len(pairs), len(scales), len(INTERVAL)))
    for start in range(0, size, _BLOCK):
        rows = slice(start, start + _BLOCK)
        laws = _laws(model, parts, patients.cluster[rows], patients.values[rows])
        outcomes = [law.on_scales(horizon) for law in laws]
        for k, outcome in enumerate(outcomes):
            found[rows, k] = summarise(outcome).T
        for k, (treatment, reference) in enumerate(pairs, len(arms)):
            found[rows, k] = summarise(outcomes[treatment] - outcomes[reference]).T

    labels = [(arm, None) for arm in arms] + [(arms[a], arms[b]) for a, b in pairs]
    subgroup = np.full((size, len(labels)), None)
    for k, tree in enumerate(header.subgroups, len(arms)):
        subgroup[:, k] = _place(tree, header.covariates, patients.values)
    row, label, scale = np.indices(found.shape[:3]).reshape(3, -1)

    def text(values: Any) -> Any:
        return pd.array(values, dtype=TEXT)

    identifiers = {} if patients.identifiers is None else {"id": patients.identifiers.array[row]}
    return pd.DataFrame(
        {
            "row": row,
            "treatment": text([first for first, _ in labels])[label],
            "reference": text([second for _, second in labels])[label],
            "scale": text(scales)[scale],
            **dict(zip(INTERVAL, found.reshape(-1, len(INTERVAL)).T, strict=True)),
            "subgroup": text(subgroup[row, label]),
            "note": text([note or None for note in patients.notes])[row],
            **identifiers,
        }
    )


def _with_new_cluster(draws: Draws, rng: Generator) -> Draws:
    """Append a new cluster to the draws, from the spread between clusters and centred exactly."""
    new = rng.normal(size=draws.size) * draws.cluster_sd
    draws = draws._replace(intercepts=np.column_stack([draws.intercepts, new - new.mean()]))
    if draws.competing:
        draws = draws._replace(competing=_with_new_cluster(draws.competing, rng))
    if not draws.slope_sd.size:
        return draws
    new = (rng.normal(size=draws.slope_sd.shape) * draws.slope_sd)[:, None]
    return draws._replace(slopes=np.concatenate([draws.slopes, new - new.mean(axis=0)], axis=1))


def _laws(model: Model, parts: list[Draws], cluster: Array, values: Array) -> list[Law]:
    """Compute the patients' laws under each arm, with the draws in the order of the parts."""
    codes = model.form.rules.encode(np.column_stack([np.nan_to_num(values), np.zeros(len(values))]))
    covariates, any_arm = codes[:-1], codes[-1:]
    rng, gaps = stream(model.header.seed, Purpose.PREDICT, 1), np.isnan(values).T
    filled = fill_gaps(model.copula, model.header.categorical, covariates, gaps, len(parts), rng)
    completed = [np.vstack([completion, any_arm]) for completion in filled]
    return pooled_laws(model.form, parts, completed, cluster)


def _place(tree: list[Subgroup], covariates: list[Covariate], values: Array) -> Array:
    """The rule of the deepest node that each patient is known to be in."""
    columns = {covariate.name: j for j, covariate in enumerate(covariates)}
    rule = np.full(len(values), tree[0].rule, object)
    inside = [np.ones(len(values), bool)]
    for node in tree[1:]:
        j = columns[node.variable]
        if node.levels is not None:
            meets = np.isin(values[:, j], [covariates[j].levels.index(a) for a in node.levels])
        elif node.above is not None:
            meets = values[:, j] > node.above
        else:
            meets = values[:, j] <= node.at_most
        inside.append(inside[node.parent] & meets)
        rule[inside[-1]] = node.rule
    return rule
