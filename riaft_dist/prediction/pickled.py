"""What a fitted `RiAFTBART` holds: plain arrays, so that its pickles outlive our modules."""

from typing import Any

import numpy as np

from riaft_dist.base.errors import InputError
from riaft_dist.base.types import Array
from riaft_dist.prediction.copula import Copula
from riaft_dist.prediction.forecaster import Forecaster
from riaft_dist.sampler.draws import Draws, plain_draws
from riaft_dist.sampler.flexible.basis import Basis
from riaft_dist.sampler.flexible.time_transformation import TimeTransformation
from riaft_dist.sampler.form import ModelForm
from riaft_dist.sampler.rules import Rules, rule_layout

FORMAT_VERSION = 3

Stored = dict[str, Any]


def as_stored(
    form: ModelForm, draws: Draws, copula: Copula, seed: int, traces: dict[str, Array]
) -> Stored:
    """Store a fit. The estimator adds the covariates' `levels`, and its `clusters`."""
    parts = {
        "rules": form.rules,
        "basis": form.basis,
        "dial": form.transformation,
        "copula": copula,
    }
    stored: Stored = {name: part and part._asdict() for name, part in parts.items()}
    fields = {"draws": draws._asdict(), "seed": seed, "traces": traces}
    return {"format_version": FORMAT_VERSION} | stored | fields


def migrated(stored: Stored) -> Stored:
    """Bring an earlier format up to this one.

    Format 2 has no large category in its basis, and 1 also has no arm, no copula and no traces.
    """
    if stored["format_version"] > FORMAT_VERSION:
        raise InputError("This model was saved by a newer riaft-dist. Upgrade to load it.")
    current = {"format_version": FORMAT_VERSION}
    if stored["format_version"] > 1:
        return stored | current
    cutpoints = [*stored["rules"]["cutpoints"], np.empty(0)]
    rules = rule_layout(cutpoints, [*map(len, stored["levels"]), 1])
    draws = plain_draws(**stored["draws"])
    absent = dict.fromkeys(["basis", "dial", "copula", "traces"])
    changed = {"rules": rules._asdict(), "draws": draws._asdict(), "seed": 0}
    return stored | absent | changed | current


def forecaster_of(stored: Stored) -> Forecaster:
    basis = stored["basis"] and Basis(**stored["basis"])
    transformation = stored["dial"] and TimeTransformation(**stored["dial"])
    copula = stored["copula"] and Copula(**stored["copula"])
    form = ModelForm(Rules(**stored["rules"]), 1, basis, transformation=transformation)
    categorical = [bool(levels) for levels in stored["levels"]]
    return Forecaster(form, Draws(**stored["draws"]), copula, categorical, stored["seed"])
