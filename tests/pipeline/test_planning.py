import numpy as np
import pandas as pd
import pytest

from riaft_dist import InputError
from riaft_dist.api.running import prepare
from riaft_dist.base.configuration import make_settings
from riaft_dist.planning.plan import Fits
from riaft_dist.results.new_summary import identity_of
from tests.cohorts import ROLES, planned, trial

COMPLETE, GAPS = trial(200), trial(200, gaps=True)


def test_the_paper_preset_and_a_step_of_ones_own():
    plan, *_ = planned(GAPS, preset="paper", permute="within-cluster", trees=7)
    settings = plan.settings
    assert (settings.importance, settings.threshold, settings.decision) == ("vip", "local", "vote")
    assert (settings.permute, settings.adjust) == ("within-cluster", "selected")
    assert plan.imputations == 100 and plan.selection == Fits(7, 1, 1000, 3500)


def test_complete_data_is_fitted_once():
    plan, _, warnings = planned(COMPLETE, bootstraps=30)
    assert plan.imputations == 1 and "not 30" in warnings[0]


def test_effects_select_first_only_if_they_adjust_for_the_selection():
    assert planned(COMPLETE, "effects")[0].selection is None
    assert planned(COMPLETE, "effects", adjust="selected")[0].selection is not None


def test_the_reference_is_the_named_arm_or_a_control_or_the_first():
    def reference(drug, **options):
        return planned(COMPLETE.assign(drug=drug), **options)[0].settings.reference

    assert reference(COMPLETE.drug) == "placebo"
    assert reference(COMPLETE.drug, reference="new") == "new"
    assert reference([10, 9] * 100) == "9"
    assert reference([1.0, 2.0] * 100, reference=2.0) == "2"
    assert reference(pd.Categorical(["a", "z"] * 100, ["z", "unused", "a"])) == "z"


def test_the_default_horizon_is_round_and_well_followed():
    horizon = planned(COMPLETE)[0].settings.horizon
    assert horizon == float(f"{horizon:.2g}")
    at_risk = [
        (COMPLETE.days >= t).groupby(COMPLETE.drug).mean().min() for t in (horizon, 1.2 * horizon)
    ]
    assert at_risk[0] >= 0.1 > at_risk[1]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (COMPLETE, {"horizon": 9000}, "beyond the longest follow-up"),
        (
            COMPLETE.assign(beds=COMPLETE.site.str.len()),
            {},
            "constant within every cluster ('beds')",
        ),
        (COMPLETE.assign(site=np.arange(200) // 2), {}, "little to permute"),
    ],
)
def test_warnings(frame, options, message):
    assert message in " ".join(planned(frame, **options)[2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"permutations": 18}, "--permutations 19 or more"),
        ({"alpha": 0.001}, "--permutations 999 or more"),
        ({"reference": "plazebo"}, "Did you mean 'placebo'"),
        ({"exclude": "age,sex,stage,noise,coin"}, "no covariate"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        planned(COMPLETE, **options)


@pytest.mark.parametrize(("incomplete", "count"), [(1, 8), (19, 8), (20, 16), (66, 16), (80, 100)])
def test_the_imputations_follow_the_share_of_incomplete_rows(incomplete, count):
    frame = COMPLETE.assign(age=COMPLETE.age.mask(COMPLETE.index < incomplete))
    assert planned(frame)[0].imputations == count
    assert planned(frame, decision="vote")[0].imputations == 100
    assert planned(frame, bootstraps=5)[0].imputations == 5


def test_the_first_releases_100_imputations_are_the_same_request_by_another_method():
    def identity(**options):
        return identity_of(prepare("effects", GAPS, make_settings(ROLES | options)).summary)

    now, then = identity(), identity(bootstraps=100)
    assert not now.difference_from(then) and not now.same_fits(then, "effects")
    assert "--bootstraps was 5" in now.difference_from(identity(bootstraps=5))
    assert "no --bootstraps" in then.difference_from(now)


def test_only_the_pooled_conditional_test_has_the_shortest_chains():
    def sweeps(**options):
        fits = planned(GAPS, **{"bootstraps": 16, "importance": "contribution"} | options)[
            0
        ].selection
        return fits.burn_in, fits.draws

    assert sweeps() == (100, 150) and sweeps(burn_in=7, draws=900) == (7, 900)
    assert sweeps(bootstraps=8) == sweeps(null="outcome") == sweeps(decision="vote") == (150, 350)
