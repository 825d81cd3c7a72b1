"""Small trials with a known truth."""

import numpy as np
import pandas as pd

from riaft_dist.base.configuration import make_settings
from riaft_dist.data.preparation import prepare_cohort
from riaft_dist.pipeline.planning import make_plan

ROLES = {"time": "days", "event": "died", "cluster": "site", "treatment": "drug"}
SITE_EFFECTS = {"north": -0.8, "east": 0.0, "south": 0.2, "west": 0.6}
SIGMA = 0.5
_CLEAN_COHORTS = {}


def mean_log_time(frame, drug):
    """`new` adds 1 for women and nothing for men; `low` does nothing."""
    mean = 4 - 0.04 * (frame.age - 60) - 0.9 * (frame.stage == "late")
    return (mean + frame.site.map(SITE_EFFECTS) + (drug == "new") * (frame.sex == "f")).to_numpy()


def trial(n=600, gaps=False, seed=0):
    """Older patients more often get `new`, so the raw comparison is confounded."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "site": rng.choice(list(SITE_EFFECTS), n),
            "age": rng.normal(60, 12, n).round(1),
            "sex": rng.choice(["f", "m"], n),
            "stage": rng.choice(["early", "middle", "late"], n),
            "noise": rng.normal(size=n).round(3),
            "coin": rng.integers(2, size=n),
        }
    )
    chosen = rng.random(n) < np.where(frame.age > 60, 0.55, 0.15)
    frame["drug"] = np.where(chosen, "new", rng.choice(["placebo", "low"], n))
    time = np.exp(rng.normal(mean_log_time(frame, frame.drug), SIGMA))
    limit = rng.uniform(20, 250, n)
    frame["days"], frame["died"] = np.minimum(time, limit).round(2), (time <= limit).astype(int)
    if gaps:
        for name in ("age", "stage"):
            frame[name] = frame[name].mask(rng.random(n) < 0.1)
    return frame


TWO_ARMS = trial(1200).query("drug != 'low'")


def prepared(data, **options):
    """The cohort and the warnings."""
    warnings = []
    return prepare_cohort(data, make_settings(ROLES | options), warnings).cohort, warnings


def planned(data, command="analyze", **options):
    """The plan, the cohort and the warnings."""
    warnings = []
    cohort, settings, *_ = prepare_cohort(data, make_settings(ROLES | options), warnings)
    return make_plan(command, settings, cohort, warnings), cohort, warnings


def assert_same_cohort(data, clean, **options):
    """The options are for reading `data`. Many tests share a clean table, so its cohort is kept."""
    if (key := clean.to_csv()) not in _CLEAN_COHORTS:
        _CLEAN_COHORTS[key] = prepared(clean)[0]
    found, expected = vars(prepared(data, **options)[0]), vars(_CLEAN_COHORTS[key])
    found, expected = ({**fields, **vars(fields["outcome"])} for fields in (found, expected))
    del expected["outcome"], expected["log_time"]
    for name, value in expected.items():
        if value is None or isinstance(value, tuple | dict):
            assert found[name] == value
        else:
            np.testing.assert_allclose(found[name], value, rtol=1e-6, err_msg=name)


def hospitals(count=24, size=30, slope_sd=0.0, seed=0):
    """`beds` matters and `teaching` does not. Also each hospital's effect of `new`."""
    rng, n = np.random.default_rng(seed), count * size
    site, labels = np.repeat(np.arange(count), size), np.array([f"H{k}" for k in range(count)])
    beds, effects = rng.normal(size=count).round(2), rng.normal(0.5, slope_sd, count)
    frame = pd.DataFrame(
        {
            "site": labels[site],
            "beds": beds[site],
            "teaching": rng.choice(["yes", "no"], count)[site],
            "age": rng.normal(size=n).round(2),
            "sex": rng.choice(["f", "m"], n),
        }
    )
    new = rng.random(n) < np.where(frame.age > 0, 0.65, 0.35)
    own = (0.6 * beds + rng.normal(0, 0.25, count))[site] + new * effects[site]
    time = np.exp(rng.normal(3 - 0.4 * frame.age + own, SIGMA))
    limit = rng.uniform(20, 150, n)
    frame["drug"] = np.where(new, "new", "placebo")
    frame["days"], frame["died"] = np.minimum(time, limit).round(3), (time <= limit).astype(int)
    return frame, pd.Series(effects, labels)
