from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from riaft_dist.studies import designs, further
from riaft_dist.studies.catalogue import selection_data
from riaft_dist.studies.designs import HORIZON, effects_design, selection_design, subclasses_of
from riaft_dist.studies.further import VARIATIONS, further_design


@pytest.mark.parametrize("hazards", ["ph", "nph"])
def test_selection_design(hazards):
    full = selection_design(0, hazards, cluster_size=2000)
    gaps = selection_design(0, hazards, True, cluster_size=2000)
    assert full.shape == (20_000, 31) and full.event.mean() == pytest.approx(0.5, abs=0.02)
    assert gaps.fillna(full).equals(full)
    assert gaps.isna().any(axis=1).mean() == pytest.approx(0.4, abs=0.02)
    shares = gaps.isna().mean()
    assert list(shares[shares > 0].index) == ["x5", "x6", "x7", "x8"]
    np.testing.assert_allclose(shares[shares > 0], [0.15, 0.17, 0.14, 0.11], atol=0.015)


@pytest.mark.parametrize("setting", ["a", "b", "c"])
def test_effects_design(setting):
    frame, _ = effects_design(0, "ph", setting, clusters=200, cluster_size=50)
    shares = frame.treatment.value_counts(normalize=True)
    assert shares[1] > shares[2] > shares[3] > 0.05
    assert set(frame.x6) == {0, 1, 2} and frame.event.mean() == pytest.approx(0.5, abs=0.02)
    assert 5 < frame.time.median() < 60  # so that day 21 is within follow-up


def test_complete_cases_and_no_signal():
    cases, useful = selection_data("ph-complete-cases", 1)
    assert cases.equals(selection_data("ph-incomplete", 1)[0].dropna(ignore_index=True))
    assert len(useful) == 8
    for design, clusters_differ in (("no-signal", False), ("no-signal-clusters", True)):
        frame, useful = selection_data(design, 1)
        related = frame.filter(like="x").corrwith(frame.time, method="spearman")
        assert not useful and related.abs().max() < 0.08
        assert (frame.groupby("cluster").event.mean().std() > 0.1) == clusters_differ


@pytest.mark.parametrize("name", ["base", "censored-80"])
def test_further_designs_censor_their_share(name):
    frame, _ = further_design(0, replace(VARIATIONS[name], clusters=200))
    assert 1 - frame.event.mean() == pytest.approx(VARIATIONS[name].censored, abs=0.015)


@pytest.fixture
def uncensored(monkeypatch):
    def table(cluster, log_time, *_):
        return pd.DataFrame({"cluster": cluster, "time": np.exp(log_time), "event": 1})

    monkeypatch.setattr(designs, "observed_table", table)
    monkeypatch.setattr(further, "observed_table", table)


def assert_outcomes_follow(frame, truth):
    """In each arm, and in each quarter of it by the true value, within 4.5 standard errors."""
    time = frame.time.to_numpy()
    drawn = [np.log(time), time > HORIZON, np.minimum(time, HORIZON)]
    for outcomes, by_arm in zip(drawn, truth.on_scales(), strict=True):
        for arm, true in enumerate(by_arm):
            given = np.flatnonzero((frame.treatment == arm + 1) & ~np.isnan(true))
            for part in np.array_split(given[np.argsort(true[given])], 4) if given.size else ():
                errors = outcomes[part] - true[part]
                assert abs(errors.mean()) < 4.5 * errors.std() / part.size**0.5 + 2e-3
    shares = frame.treatment.value_counts(normalize=True).sort_index()
    np.testing.assert_allclose(shares, truth.propensities.mean(axis=1), atol=0.015)


@pytest.mark.parametrize("hazards", ["ph", "nph"])
@pytest.mark.parametrize("setting", ["a", "b", "c"])
def test_the_papers_true_values_against_monte_carlo(uncensored, hazards, setting):
    frame, truth = effects_design(3, hazards, setting, clusters=500)
    assert_outcomes_follow(frame, truth)
    assert set(np.bincount(subclasses_of(truth.propensities))) == {2500}


@pytest.mark.parametrize("name", ["base", "heavy-tails", "steps", "uneven-spread", "cure"])
def test_our_true_values_against_monte_carlo(uncensored, name):
    assert_outcomes_follow(*further_design(3, replace(VARIATIONS[name], cluster_size=1000)))
