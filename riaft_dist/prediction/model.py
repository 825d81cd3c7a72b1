"""The saved model and its file. docs/results.md describes the format, which uses no pickle."""

import io
import json
import zipfile
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from riaft_dist.errors import InputError, cause
from riaft_dist.prediction.gaps import Copula, feature_count
from riaft_dist.sampler.cluster_terms import SlopeBasis
from riaft_dist.sampler.draws import (
    FLEXIBLE_FIELDS,
    PLAIN_FIELDS,
    SLOPE_FIELDS,
    SPLIT,
    Draws,
    plain_draws,
)
from riaft_dist.sampler.flexible.basis import MAX_CODES, TREND, Basis
from riaft_dist.sampler.rules import Rules, rule_layout
from riaft_dist.sampler.state import MAX_NODES, Array
from riaft_dist.storage.places import Place

FORMAT_VERSION = 2  # adds `parts`. A model without any is written as version 1
MODEL_FILE = "model.npz"


@dataclass(frozen=True)
class Model:
    """`header` holds the names and labels, `horizon`, `seed` and the subgroup trees."""

    header: dict[str, Any]
    rules: Rules
    draws: Draws
    copula: Copula
    basis: Basis | None = None
    slopes: SlopeBasis | None = None


def model_bytes(model: Model) -> bytes:
    extras = [name for name, part in (("flexible", model.basis), ("slopes", model.slopes)) if part]
    version = {"format_version": FORMAT_VERSION, "parts": extras} if extras else {}
    header = json.dumps({"format_version": 1} | version | model.header)
    arrays: dict[str, Any] = {"header": np.frombuffer(header.encode(), np.uint8)}
    arrays |= {f"split_{field}": model.draws.splits[field] for field in SPLIT.names or ()}
    fields: tuple[str, ...] = PLAIN_FIELDS[1:]
    for prefix, basis, more in (
        ("basis", model.basis, FLEXIBLE_FIELDS),
        ("slope", model.slopes, SLOPE_FIELDS),
    ):
        if basis:
            arrays |= {f"{prefix}_{name}": part for name, part in basis._asdict().items()}
            fields += more
    arrays |= {name: getattr(model.draws, name) for name in fields}
    for name, parts in (
        ("cutpoints", model.rules.cutpoints),
        ("frequencies", model.copula.frequencies),
    ):
        arrays[name] = np.concatenate([np.empty(0), *parts])
        arrays[f"{name}_sizes"] = np.array([part.size for part in parts], np.int64)
    file = io.BytesIO()
    np.savez_compressed(file, covariance=model.copula.covariance, **arrays)
    return file.getvalue()


def load_model(place: Place) -> Model:
    """From a run's folder, or from the file itself."""
    try:
        path = place if place.is_file() else place / MODEL_FILE
        found = path.is_file()
    except OSError as error:
        raise InputError(f"Cannot read {place}: {cause(error)}.") from None
    if not found:
        raise InputError(
            f"There is no saved model at {path}. Name the folder of a finished `riaft analyze` "
            "or `riaft effects`; a selection alone saves none."
        )
    try:
        with path.open() as file, np.load(file, allow_pickle=False) as stored:
            header = json.loads(stored["header"].tobytes())
            if (version := header.pop("format_version")) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade riaft-dist."
                )
            arrays, extras = dict(stored), header.pop("parts") if version > 1 else []
            model = _assemble(header, arrays)
            for name in extras:
                model = {"flexible": _with_flexible_parts, "slopes": _with_slopes}[name](
                    model, arrays
                )
            return model
    except InputError:
        raise
    except (
        *(OSError, EOFError, zipfile.BadZipFile, zlib.error, RuntimeError),
        *(ValueError, LookupError, TypeError, AttributeError),
    ) as error:
        raise InputError(
            f"{path} is damaged, or is no riaft-dist model ({type(error).__name__}). "
            "Copy it again from the run's folder or from MLflow, or repeat the run."
        ) from None


def _assemble(header: dict[str, Any], arrays: dict[str, Array]) -> Model:
    """Kernels check no index, so every one is checked here."""

    def parts(name: str) -> tuple[Array, ...]:
        return tuple(np.split(arrays[name], np.cumsum(arrays[f"{name}_sizes"]))[:-1])

    n_levels = [len(covariate["levels"]) for covariate in header["covariates"]]
    rules = rule_layout(parts("cutpoints"), [*n_levels, len(header["arms"])])
    splits = np.zeros(arrays["split_rule"].size, SPLIT)
    for field in SPLIT.names or ():
        splits[field] = arrays[f"split_{field}"]
    first, *numbers = (arrays[name] for name in PLAIN_FIELDS[1:])
    draws = plain_draws(splits, first.astype(np.int64), *(array.astype(float) for array in numbers))
    copula = Copula(parts("frequencies"), arrays["covariance"])
    n_draws, n_features = (
        draws.base.size,
        feature_count(copula.frequencies, list(map(bool, n_levels))),
    )
    n_codes = [n or cuts.size + 1 for n, cuts in zip(n_levels, rules.cutpoints, strict=False)]
    sound = (
        {"horizon", "seed", "reference", "cluster", "subgroups"} <= set(header),
        draws.first_split.shape == (n_draws + 1,) and draws.first_split[0] == 0,
        (np.diff(draws.first_split) >= 0).all() and draws.first_split[-1] == splits.size,
        ((splits["rule"] >= 0) & (splits["rule"] < rules.first[-1])).all(),
        ((splits["node"] < splits["left"]) & (splits["left"] < MAX_NODES - 1)).all(),
        n_draws > 0
        and draws.sigma.shape == draws.cluster_sd.shape == draws.base.shape == (n_draws,),
        draws.intercepts.shape == (n_draws, len(header["clusters"])),
        [shares.size for shares in copula.frequencies] == n_codes,
        copula.covariance.shape == (n_features, n_features),
        all(np.isfinite(array).all() for array in (splits["step"], *numbers)),
    )
    if not all(sound):
        raise ValueError("its parts do not fit together")
    return Model(header, rules, draws, copula)


def _with_flexible_parts(model: Model, arrays: dict[str, Array]) -> Model:
    table, kinds, first, centre = (arrays[f"basis_{name}"] for name in Basis._fields)
    terms, products, errors = arrays["terms"], arrays["products"], arrays["errors"].astype(float)
    n_draws, n_arms = model.draws.base.size, len(model.header["arms"])
    n_trends = (kinds == TREND).sum()
    sound = (
        table.shape == (kinds.size, MAX_CODES) and first.shape == model.rules.first.shape,
        first[0] == 0 and first[-1] == kinds.size and (np.diff(first) >= 0).all(),
        terms.shape == (n_draws, 2 * n_arms + 1, kinds.size),
        products.shape[::2] == (n_draws, 4) and errors.shape[::2] == (n_draws, 3),
        products.ndim == errors.ndim == 3 and errors.size and (errors[..., ::2] > 0).all(),
        ((products[..., :3] >= 0) & (products[..., :3] < (n_trends, n_trends, 1 + n_arms))).all(),
        all(np.isfinite(array).all() for array in (table, centre, terms, products, errors)),
    )
    if not all(sound):
        raise ValueError("its parts do not fit together")
    draws = model.draws._replace(terms=terms, products=products, errors=errors)
    return replace(model, draws=draws, basis=Basis(table, kinds, first.astype(int), float(centre)))


def _with_slopes(model: Model, arrays: dict[str, Array]) -> Model:
    variables, table = (arrays[f"slope_{name}"] for name in SlopeBasis._fields)
    slopes, sds = (arrays[name] for name in SLOPE_FIELDS)
    sound = (
        variables.size >= len(model.header["arms"]) and table.shape == (variables.size, MAX_CODES),
        ((variables >= 0) & (variables < model.rules.kinds.size)).all(),
        slopes.shape == (*model.draws.intercepts.shape, variables.size),
        sds.shape == slopes.shape[::2],
        all(np.isfinite(array).all() for array in (table, slopes, sds)),
    )
    if not all(sound):
        raise ValueError("its parts do not fit together")
    draws = model.draws._replace(slopes=slopes, slope_sd=sds)
    return replace(model, draws=draws, slopes=SlopeBasis(variables.astype(int), table))
