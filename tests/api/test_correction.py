"""Average effects on data that the plain model gets wrong, as a user would run them."""

import numpy as np
import pandas as pd
import pytest

from riaft_dist import InputError, check, estimate_effects, load_result, predict
from riaft_dist.effects.calls import scored_effects
from riaft_dist.studies.catalogue import effects_data
from tests.cohorts import ROLES, planned, trial

SHORT = {"chains": 1, "burn_in": 400, "draws": 400}
LIMITS = ["estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def practices(store, tmp_path_factory):
    frame, options, *_ = effects_data("better-practices", 3)
    frame["x9"] = np.where(
        np.random.default_rng(0).random(2000) < 0.3 * frame.treatment, "high", "low"
    )
    out = tmp_path_factory.mktemp("practices")
    return frame, estimate_effects(frame, **options, **SHORT, out=out, tracking_uri=store)


def averages(design, seed, **more):
    frame, options, outcomes, _ = effects_data(design, seed)
    plan, cohort, _ = planned(frame, "effects", **options | SHORT | more)
    _, survival, _ = outcomes()
    individual, average = scored_effects(plan, cohort)
    errors = individual[0, 1, 0] - (survival[1] - survival[0])[cohort.rows]
    return average[0, 1] - (survival[1] - survival[0]).mean(), (errors**2).mean()


@pytest.mark.parametrize("design", ["delayed", "surgery-early", "better-practices"])
def test_the_default_holds_the_truth_where_the_plain_model_does_not(design):
    default, errors = zip(*(averages(design, seed) for seed in range(4)), strict=True)
    plain, plain_errors = zip(*(averages(design, s, model="plain") for s in range(4)), strict=True)
    assert sum(lower < 0 < upper for _, lower, upper in default) >= 3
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
    pd.testing.assert_frame_equal(load_result(result.out).curves, result.curves)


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
    found = predict(result.out, frame).dropna(subset="reference").groupby("scale").estimate.mean()
    ate = result.ate.query("estimand == 'ate'").set_index("scale").model_estimate
    np.testing.assert_allclose(found[ate.index], ate, atol=1e-5)


def test_the_sham_check_finds_no_effect(store):
    roles = ROLES | {"treatment": None}
    scores = check("sham", trial(900), **roles, **SHORT, replicates=6, tracking_uri=store)
    values = scores.table.set_index("metric")["value"]
    assert values["ate_coverage_survival"] > 0.8 and abs(values["ate_bias_survival"]) < 0.05
    assert "Over 6 samples" in str(scores)
    with pytest.raises(InputError, match="takes the place of --treatment"):
        check("sham", trial(), **ROLES)
