from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from riaft_dist import InputError, select_variables, study
from riaft_dist.base.settings import StudySettings
from riaft_dist.base.storage.checkpoints import Checkpoints
from riaft_dist.cli import main
from riaft_dist.comparators import selectors
from riaft_dist.executors.context import report_failures
from riaft_dist.studies.catalogue import METHODS, ROLES
from riaft_dist.studies.effect_scores import score_effects
from riaft_dist.studies.replicator import Replicator
from riaft_dist.studies.selection_scores import score_selection
from riaft_dist.studies.tables import study_tables
from tests.runs import mlflow_client, tables

SHORT = {"chains": 1, "burn_in": 150, "draws": 200}


def values(scores, metric):
    return scores.table[scores.table.metric == metric].set_index("method")["value"]


@pytest.mark.slow
def test_every_selection_method_gets_a_figure_and_ours_is_riaft_selects(store):
    sizes = SHORT | {"bootstraps": 2, "permutations": 19, "tracking_uri": store}
    scores = study("selection", designs="ph-incomplete", replicates=1, out="out", **sizes)
    f1 = values(scores, "f1")
    assert tuple(f1.index) == METHODS["selection"] and (f1 > 0.4).all()
    assert f1["riAFT-BART"] > 0.85 and Path("out/figures/study_pi.svg").exists()
    assert mlflow_client(store).get_run(scores.summary["mlflow_run_id"]).info.status == "FINISHED"

    chosen = pd.read_csv("out/selections.csv").query("method == 'riAFT-BART' and selected")
    seed = str(chosen.seed.iloc[0])
    main(["simulate", "selection", "--design", "ph-incomplete", "--seed", seed, "--out", "a.csv"])
    result = select_variables("a.csv", **ROLES["selection"], seed=seed, **sizes)
    assert set(result.selected) == set(chosen.variable)


def test_every_effects_method_gets_a_figure_and_a_study_resumes(store, monkeypatch):
    options = SHORT | {"designs": "n-300", "replicates": 2, "tracking_uri": store}
    options |= {"executor": "process", "max_workers": 1}
    scores = study("effects", **options, out="calm")
    pehe = values(scores, "pehe_survival")
    assert tuple(pehe.index) == METHODS["effects"] and (pehe > 0).all()
    assert pehe["riAFT-BART"] < 0.02 < pehe["DR-riAH"] < 0.1
    assert list(values(scores, "iste_width_rmst").index) == ["riAFT-BART", "riAFT-BART-paper"]

    add = Checkpoints.add
    saved = []

    def interrupted(checkpoints, name, arrays):
        add(checkpoints, name, arrays)
        if name.startswith("study/"):
            saved.append(name)
        if len(saved) == 4:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoints, "add", interrupted)
        study("effects", **options, out="out")
    assert study("effects", **options, out="out").summary["calls"] == 2
    assert tables("out") == tables("calm")


def test_a_failed_fit_is_counted_and_reported(monkeypatch):
    def diverging(_patients):
        raise ArithmeticError("it diverged")

    monkeypatch.setitem(selectors.SELECTORS, "riCox", diverging)
    replicator = Replicator("selection", StudySettings(methods=("FrailtyPenal", "riCox")))
    records = [{"design": "ph", "replicate": 0} | r for r in replicator.run(0, "ph", "comparators")]
    table, warnings = study_tables("selection", records)["study"], []
    report_failures(records, warnings)
    assert table[table.method == "riCox"][["metric", "value"]].values.tolist() == [
        ["failed_fits", 1]
    ]
    assert warnings == ["1 fit of riCox failed and gave no value: it diverged."]


def test_scores_of_a_selection_by_hand():
    scores = score_selection(list("abcdef"), [1, 1, 0, 1, 0, 0], "abc")
    assert scores["precision"] == scores["recall"] == scores["f1"] == 2 / 3
    assert (scores["type_1_error"], scores["power_a"], scores["power_c"]) == (1 / 3, 1, 0)


def test_scores_of_effects_by_hand():
    true = np.tile([0.0, 0.2], (3, 3, 1))
    individual = np.tile(np.array([[0.1], [-0.1], [0.15]]), (3, 3, 1, 2))
    metrics = score_effects(true, np.arange(2), individual, individual.mean(axis=-1))["metrics"]
    names = ("pehe", "iste_coverage", "iste_width", "ate_coverage")
    assert [metrics[f"{name}_rmst"] for name in names] == pytest.approx([0.01, 0.5, 0.25, 1])


def test_simulate_writes_the_truth():
    arguments = ["simulate", "effects", "--design", "no-effect", "--out", "a.csv"]
    assert main([*arguments, "--truth", "truth.csv"]) == 0
    truth = pd.read_csv("truth.csv")
    assert len(truth) == 9 * len(pd.read_csv("a.csv")) and not truth.effect.any()
    assert main([*arguments, "--hazards", "ph"]) == 2


def test_an_unknown_design_lists_the_known():
    with pytest.raises(InputError, match="choose from 'ph', 'nph'"):
        study("selection", designs="pH-full")
