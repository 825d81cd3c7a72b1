from types import SimpleNamespace

from riaft_dist.base import progress


def test_the_time_remaining_covers_the_later_stages(monkeypatch, capsys):
    clock = iter([0, 20, 200])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    shown = progress.Progress(False, {"Reading": 9, "Selection": 2, "Effects": 1})
    with shown.stage("Selection", 100, "fit") as advance:
        advance(10)
    assert "10/100 fits, 04:40 remaining" in capsys.readouterr().err
