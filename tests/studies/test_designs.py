import numpy as np
import pytest

from riaft_dist.studies.designs import effects_design, selection_design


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
