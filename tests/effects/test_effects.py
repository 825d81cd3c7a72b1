"""Fitted effects against the truth, also on data that the plain model gets wrong."""

import numpy as np
import pandas as pd
import pytest

from riaft_dist import predict
from riaft_dist.effects.calls import scored_effects
from riaft_dist.studies.catalogue import effects_data
from tests.cohorts import SITE_EFFECTS, planned, trial
from tests.fits import fit
from tests.truth import assert_recovers, true_effect

SHORT = {"chains": 1, "burn_in": 400, "draws": 400}
LIMITS = ["estimate", "lower", "upper"]
# Twice the 95% interval of a difference of two shares of a half, in 1,000 patients each.
WIDEST = 2 * 2 * 1.96 * np.sqrt(2 * 0.25 / 1000)


@pytest.fixture(scope="module")
def practices():
    frame, options, *_ = effects_data("better-practices", 3)
    frame["x9"] = np.where(
        np.random.default_rng(0).random(2000) < 0.3 * frame.treatment, "high", "low"
    )
    return frame, fit(frame, **options, **SHORT)


def averages(design, seed, **more):
    frame, options, outcomes, _ = effects_data(design, seed)
    plan, cohort, _ = planned(frame, "effects", **options | SHORT | more)
    _, survival, _ = outcomes()
    individual, average = scored_effects(plan, cohort)
    errors = individual[0, 1, 0] - (survival[1] - survival[0])[cohort.rows]
    return average[0, 1] - (survival[1] - survival[0]).mean(), (errors**2).mean()


def test_average_effects_are_near_the_truth_despite_confounding(whole):
    frame = trial(1200).drop(4)
    for row in whole.ate.itertuples():
        truth = true_effect(frame, row.treatment, row.reference, row.scale, estimand=row.estimand)
        assert_recovers(row, truth)
    pairs = whole.ate[["treatment", "reference"]].drop_duplicates().to_numpy().tolist()
    assert pairs == [["low", "placebo"], ["new", "placebo"], ["new", "low"]]


def test_individual_effects_belong_to_their_rows(whole):
    iste = whole.iste.query("treatment == 'new' and reference == 'placebo' and scale == 'log_time'")
    assert list(iste.row) == [row for row in range(1200) if row != 4]
    truth = (trial(1200).sex == "f").to_numpy()[iste.row]
    assert np.abs(iste.estimate - truth).mean() < 0.2
    assert ((iste.lower < truth) & (truth < iste.upper)).mean() > 0.85
    assert (iste.upper - iste.lower).mean() < 0.6  # which tells the effects 0 and 1 apart
    means = whole.iste.groupby(["treatment", "reference", "scale"], sort=False).estimate.mean()
    own = whole.ate.query("estimand == 'ate'").model_estimate
    np.testing.assert_allclose(means, own, atol=1e-5)


def test_cluster_effects(whole):
    clusters = whole.clusters.set_index("cluster")
    assert np.ptp(clusters.estimate - pd.Series(SITE_EFFECTS)) < 0.2
    assert clusters.n.to_dict() == trial(1200).drop(4).site.value_counts().to_dict()


@pytest.mark.parametrize("design", ["delayed", "surgery-early", "better-practices"])
def test_the_default_holds_the_truth_where_the_plain_model_does_not(design):
    default, errors = zip(*(averages(design, seed) for seed in range(4)), strict=True)
    plain, plain_errors = zip(*(averages(design, s, model="plain") for s in range(4)), strict=True)
    assert sum(lower < 0 < upper for _, lower, upper in default) >= 3
    assert max(upper - lower for _, lower, upper in default) < WIDEST
    assert abs(np.mean(default, axis=0)[0]) < 0.025 < abs(np.mean(plain, axis=0)[0])
    assert np.mean(errors) < np.mean(plain_errors)


def test_curves_and_subgroups_agree_with_the_reported_average(practices):
    _, result = practices
    ate = result.ate.query("estimand == 'ate'").set_index("scale")
    last = result.curves[result.curves.time == 3]
    differences = last.dropna(subset="reference").set_index("scale")[LIMITS]
    pd.testing.assert_frame_equal(differences, ate.loc[["survival", "rmst"], LIMITS])
    first, second = last[last.reference.isna() & (last.scale == "survival")].estimate
    assert second - first == pytest.approx(ate.estimate["survival"])
    roots = result.subgroups.groupby("scale", sort=False).first()
    np.testing.assert_allclose(roots[LIMITS], ate[LIMITS], atol=1e-9)
    assert ate.estimate["log_time"] == ate.model_estimate["log_time"]
    assert ate.estimate["survival"] != ate.model_estimate["survival"]


def test_balance_starts_from_the_raw_difference_and_weighting_shrinks_it(practices):
    frame, result = practices
    share = (frame.x9 == "high").groupby(frame.treatment).mean()
    row = result.balance.set_index(["variable", "level"]).loc["x9", "high"]
    assert row.before == pytest.approx(
        (share[2] - share[1]) / np.sqrt((share * (1 - share)).mean())
    )
    assert abs(row.after) < row.before / 2


def test_extreme_weights_give_a_warning_with_the_effective_size(practices):
    _, result = practices
    assert any("effective sample size is" in text for text in result.warnings)


def test_predictions_in_the_same_clusters_average_to_the_models_effect(practices):
    frame, result = practices
    found = predict(result, frame).dropna(subset="reference").groupby("scale").estimate.mean()
    ate = result.ate.query("estimand == 'ate'").set_index("scale").model_estimate
    np.testing.assert_allclose(found[ate.index], ate, atol=1e-5)
