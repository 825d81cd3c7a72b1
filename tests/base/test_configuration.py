from pathlib import Path

import pytest

from riaft_dist import InputError
from riaft_dist.base.configuration import make_settings


def test_options_win_over_the_file_whose_labels_stay_text():
    Path("run.yaml").write_text(
        "time: days\nevent: died\nevent-value: yes\nreference: 010\nburn_in: 5\nseed: 3\n"
        "exclude: [id, 'a,b']\nquiet: true\ncluster: null\n"
    )
    settings = make_settings({"config": "run.yaml", "seed": "9", "time": None})
    assert (settings.event_value, settings.reference) == ("yes", "010")
    assert (settings.burn_in, settings.seed, settings.time) == (5, 9, "days")
    assert settings.exclude == ("id", "a,b") and settings.quiet and settings.cluster is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": None}, "--time is required"),
        ({"bootstrap": 5}, "no option 'bootstrap'. Did you mean 'bootstraps'"),
        ({"encoding": "base64"}, "--encoding cannot be 'base64': it should be an encoding"),
        ({"trees": 0}, "--trees cannot be 0"),
        ({"burn_in": "many"}, "--burn-in cannot be 'many'"),
        ({"horizon": "nan"}, "--horizon cannot be 'nan'"),
        ({"threshold": "max"}, "'max-t', 'local', 'global-max' or 'global-se'"),
        ({"config": "absent.yaml"}, "Cannot read the config file"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(InputError, match=message):
        make_settings({"time": "t", "event": "e"} | options)


@pytest.mark.parametrize(("text", "message"), [("a: [", "not valid YAML"), ("- a", "must hold")])
def test_wrong_files(text, message):
    Path("run.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        make_settings({"config": "run.yaml"})
