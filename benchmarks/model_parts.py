"""What each part of the flexible model contributes: the effects study with that part left out."""

import json
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pandas as pd

from riaft_dist.base.settings import StudySettings
from riaft_dist.sampler.flexible.basis import make_basis
from riaft_dist.sampler.flexible.chain import default_hyperprior
from riaft_dist.studies.replicator import Replicator

REPLICATES = 30
DESIGNS = ("nph-c", "cure", "delayed", "better-practices")
_SIZES = {"chains": 1, "burn_in": 1000, "draws": 1000}
_WITHOUT: dict[str, dict[str, Any]] = {  # names to replace, and fields of its hyperprior
    "whole model": {},
    "no nonlinear terms": {"model.stage.make_basis": partial(make_basis, most=1)},
    "no products": {"sampler.flexible.state.N_PRODUCTS": 0},
    "one spread": {"spread_odds": 1e-300},
    "normal errors": {"components": 1},
    "no time transformation": {"knot_odds": 1e-300, "own_knot_odds": 1e-300},
    "no propensity covariates": {"propensity_variance": 1e-12},
    "plain model": {},
}
_METRICS = ("pehe_survival", "iste_coverage_survival", "iste_coverage_log_time")


@contextmanager
def _changed(changes: dict[str, Any]) -> Iterator[None]:
    fields = {name: value for name, value in changes.items() if "." not in name}
    with ExitStack() as stack:
        for name in changes.keys() - fields:
            stack.enter_context(patch(f"riaft_dist.{name}", changes[name]))
        stack.enter_context(
            patch(
                "riaft_dist.model.kernels.default_hyperprior",
                lambda *model: default_hyperprior(*model)._replace(**fields),
            )
        )
        yield


def _cell(folder: Path, model: str, design: str) -> dict[str, Any]:
    stored = folder / f"{model} {design}.json"
    if not stored.exists():
        replicator = Replicator("effects", StudySettings(**_SIZES))
        method = "riAFT-BART-paper" if model == "plain model" else "riAFT-BART"
        with _changed(_WITHOUT[model]):
            runs = [replicator.run(r, design, method)[0] for r in range(REPLICATES)]
        stored.write_text(json.dumps([run["metrics"] for run in runs]))
    found = pd.DataFrame(json.loads(stored.read_text())).filter(_METRICS)
    return {"model": model, "design": design, **found.mean(), **found.sem().add_suffix(" se")}


def measure(folder: Path) -> list[dict[str, Any]]:
    folder = folder / "replicates"
    folder.mkdir(exist_ok=True)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        cells = [pool.submit(_cell, folder, m, d) for m in _WITHOUT for d in DESIGNS]
        return [cell.result() for cell in cells]
