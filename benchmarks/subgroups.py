"""How often the subgroup search finds a planted effect modifier, and how often a false one."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from riaft_dist import estimate_effects
from riaft_dist.executors.on_ray.runtime import ray_session

REPLICATES = 20
FIRST_SEED = 7000
_ROLES = {"time": "time", "event": "event", "cluster": "site", "treatment": "arm"}


def _trial(seed: int, planted: bool) -> tuple[pd.DataFrame, str]:
    """Confounded, and about half censored. The modifier predicts nothing but the effect."""
    rng, n = np.random.default_rng(seed), 1500
    frame = pd.DataFrame(rng.normal(size=(n, 6))).add_prefix("x")
    frame = frame.assign(b=rng.integers(2, size=n), c=rng.choice(list("pqrs"), n))
    frame["site"], frame["arm"] = rng.integers(15, size=n), rng.random(n) < expit(0.7 * frame.x0)
    modifier, favoured = [("x5", frame.x5 > 0.3), ("b", frame.b == 1), ("c", frame.c < "r")][
        seed % 3
    ]
    effect = 0.1 + 0.6 * favoured if planted else 0.4
    mean = 0.6 * frame.x0 + 0.5 * np.sin(2 * frame.x1) + 0.4 * frame.x2 * (frame.x0 > 0)
    latent = rng.normal(mean + effect * frame.arm + rng.normal(0, 0.5, 15)[frame.site], 0.8)
    limit = rng.normal(0.3, 1, n)
    return frame.assign(time=np.exp(np.minimum(latent, limit)), event=latent <= limit), modifier


def _replicate(folder: Path, seed: int, planted: bool) -> dict[str, bool]:
    stored = folder / f"subgroups {seed}.json"
    if not stored.exists():
        frame, modifier = _trial(seed, planted)
        store = f"sqlite:///{folder.resolve()}/mlflow.db"
        result = estimate_effects(frame, **_ROLES, seed=seed, tracking_uri=store, quiet=True)
        (pair,) = result.summary["subgroups"]
        named = {node["variable"] for node in pair["tree"][1:]}
        true = {modifier} if planted else set()
        found = {"claims variation": pair["varies"], "names the modifier": bool(named & true)}
        stored.write_text(json.dumps(found | {"names another variable": bool(named - true)}))
    return json.loads(stored.read_text())


def measure(folder: Path) -> list[dict[str, Any]]:
    folder = folder / "replicates"
    folder.mkdir(exist_ok=True)
    rows = []
    with ray_session("local", None):
        for number, (effect, planted) in enumerate(
            {"planted modifier": True, "constant": False}.items()
        ):
            seeds = FIRST_SEED + number * REPLICATES + np.arange(REPLICATES)
            runs = pd.DataFrame([_replicate(folder, int(seed), planted) for seed in seeds])
            rows.append({"effect": effect, "replicates": REPLICATES, **runs.sum().to_dict()})
    return rows
