"""Each variable's attribution, in the model of the whole analysis."""

import numpy as np
import pandas as pd
import pytest

from riaft_dist import predict


def test_attributions_add_up_and_go_to_what_matters(whole):
    patient = {"site": "east", "age": 80, "sex": "f", "stage": "late", "noise": 2, "coin": 1}
    patients = pd.DataFrame([patient, patient | {"sex": "m", "site": "new", "age": None}])
    table = predict(whole, patients, explain=True)
    totals = table.groupby(["row", "treatment", "reference", "scale"], dropna=False, sort=False)
    np.testing.assert_allclose(
        totals.share.sum() + totals.cohort_mean.first(), predict(whole, patients).estimate
    )

    placebo = table.query("treatment == 'placebo' and reference.isna() and row == 0")
    shares = placebo.query("scale == 'log_time'").set_index("variable").share
    expected = {"age": -0.8, "sex": 0, "stage": -0.6, "noise": 0, "coin": 0, "site": 0}
    assert shares.to_dict() == pytest.approx(expected, abs=0.17)
    curve = whole.curves.query("treatment == 'placebo' and scale == 'survival'")
    cohort_mean = placebo.query("scale == 'survival'").cohort_mean.iloc[0]
    assert cohort_mean == pytest.approx(curve.estimate.iloc[-1], abs=0.02)
    effect = table.query("treatment == 'new' and reference == 'placebo' and scale == 'log_time'")
    assert effect.query("variable == 'sex'").share.tolist() == pytest.approx([0.5, -0.5], abs=0.15)
