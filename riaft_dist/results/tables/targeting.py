"""targeting.csv: whether the effect varies, and what a simple rule gains, in held-out patients."""

import pandas as pd

from riaft_dist.results.fitted import Fitted
from riaft_dist.results.tables.table import Table


def make(fitted: Fitted) -> pd.DataFrame:
    assert fitted.targeting
    found = fitted.targeting
    gains = {"variation": found.variation, "rule_gain": found.rule_gain}
    shared = {"scale": found.scale, "n": found.judged}
    return pd.DataFrame([{"quantity": name} | shared | dict(gain) for name, gain in gains.items()])


TABLE = Table("targeting.csv", make, lambda run: run.settings.targeting, ("quantity", "scale"))
