import numpy as np
import pandas as pd
import pytest

from riaft_dist import InputError, estimate_effects, predict
from tests.cohorts import ROLES, SIGMA, hospitals, planned
from tests.runs import mlflow_client

FRAME, TRUTH = hospitals(size=50, slope_sd=0.5)
SMALL = ROLES | {"burn_in": 400, "draws": 400, "chains": 2}


@pytest.fixture(scope="module", params=["flexible", "plain"])
def result(request, store, tmp_path_factory):
    options = {"model": request.param, "tracking_uri": store, "slope_covariates": "age,sex"}
    return estimate_effects(FRAME, **SMALL, **options, out=tmp_path_factory.mktemp("slopes"))


def test_each_clusters_effect_and_their_spread_are_recovered(result):
    own = result.cluster_effects.query("variable == 'drug'").set_index("cluster").loc[TRUTH.index]
    assert np.corrcoef(own.estimate, TRUTH)[0, 1] > 0.85
    assert TRUTH.between(own.lower, own.upper).mean() > 0.8
    # A hospital's own 25 patients in each arm, uncensored, would give this width.
    assert (own.upper - own.lower).mean() < 1.5 * 2 * 1.96 * SIGMA * np.sqrt(2 / 25)
    spread = result.heterogeneity.set_index(["variable", "quantity"]).sort_index()
    assert spread.lower["drug", "sd"] < TRUTH.std() < spread.upper["drug", "sd"]
    # With the 24 effects known, the chi-squared limits would differ by a factor of 1.8.
    assert spread.upper["drug", "sd"] < 2.3 * spread.lower["drug", "sd"]
    assert spread.lower["age", "sd"] == 0
    assert spread.upper["age", "sd"] < spread.lower["drug", "sd"]
    assert spread.lower["drug", "new_cluster"] < TRUTH.quantile(0.1)
    assert spread.upper["drug", "new_cluster"] > TRUTH.quantile(0.9)
    new = spread.loc["drug", "new_cluster"]
    assert new.upper - new.lower < 1.4 * 2 * 1.96 * TRUTH.std()


def test_subgroups_do_not_credit_the_slopes_to_a_label_of_the_clusters(result):
    assert not result.subgroups.rule.str.contains("beds|teaching").any()


def test_the_saved_model_has_the_slopes_and_is_less_sure_of_a_new_cluster(result):
    def contrasts(frame):
        return predict(result.out, frame).query("reference == 'placebo' and scale == 'log_time'")

    known, new = contrasts(FRAME[::40]), contrasts(FRAME[::40].assign(site="elsewhere"))
    iste = result.iste.query("scale == 'log_time'")[::40]
    np.testing.assert_allclose(known.estimate, iste.estimate, atol=1e-4)
    assert (new.upper - new.lower).mean() > 2 * (known.upper - known.lower).mean()


def test_they_reach_the_files_the_report_and_mlflow(result, store):
    assert len(pd.read_csv(result.out / "cluster_effects.csv")) == 3 * len(TRUTH)
    assert "The effect differs between clusters" in (result.out / "report.html").read_text("utf-8")
    assert (result.out / "figures/cluster_effects.svg").exists()
    metrics = mlflow_client(store).get_run(result.summary["mlflow_run_id"]).data.metrics
    assert metrics["slopes.sd.drug.new_vs_placebo"] == result.summary["slopes"][0]["sd"][0]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME.drop(columns="site"), {"cluster": None}, "two clusters or more"),
        (FRAME.assign(drug=FRAME.teaching), {}, "No cluster has two arms"),
        (FRAME, {"slope_covariates": "beds"}, "constant within clusters"),
        (FRAME, {"slope_covariates": "days"}, "is no covariate"),
    ],
)
def test_slopes_that_the_data_cannot_have_are_refused(frame, options, message):
    with pytest.raises(InputError, match=message):
        planned(frame, "effects", random_slopes=True, **options)
