import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from riaft_dist import InputError
from riaft_dist.base.storage import checkpoints
from riaft_dist.base.storage.checkpoints import Checkpoints, holds_work_of
from riaft_dist.base.storage.identity import Identity
from riaft_dist.base.storage.places import LocalPlace

IDENTITY = Identity(command="select", data="d", settings={"seed": 1}, fits={})
WORK = np.arange(2000.0)


def opened(identity=IDENTITY, overwrite=False, warn=pytest.fail):
    store = Checkpoints(LocalPlace(Path("out")), identity, lambda: None)
    store.load(overwrite, warn)
    return store


def save(name):
    store = opened()
    store.add(name, [WORK])
    store.flush()
    return max(Path("out/checkpoints").iterdir())


@given(st.floats(0, 1, exclude_max=True), st.booleans())
def test_damage_never_passes_for_work_and_spares_the_other_files(where, truncate):
    opened().discard()
    save("a/first")
    file = save("a/second")
    content = bytearray(file.read_bytes())
    place = int(where * len(content))
    content[place:] = b"" if truncate else bytes([content[place] ^ 1]) + content[place + 1 :]
    file.write_bytes(content)
    warnings = []
    found = opened(warn=warnings.append).take("a/")
    assert set(found) == ({"first"} if warnings else {"first", "second"})
    assert all(np.array_equal(array, WORK) for (array,) in found.values())


def test_other_work_is_refused_or_discarded_but_never_mixed():
    other = IDENTITY.model_copy(update={"settings": {"seed": 2}})
    opened(other).save()  # a run that was stopped before it finished anything is in nobody's way
    save("a")
    Path("out/checkpoints/mine.txt").touch()
    with pytest.raises(InputError, match="--seed was 1"):
        opened(other)
    assert opened(other, overwrite=True).take("") == {} == opened().take("")
    assert Path("out/checkpoints/mine.txt").exists()


def test_variants_that_share_a_folder_each_finish_and_remove_only_their_own_work():
    conditional = IDENTITY.model_copy(update={"revisions": {"a": {"conditional null": 2}}})
    save("a/outcome")
    out = LocalPlace(Path("out"))
    assert holds_work_of(out, IDENTITY) and not holds_work_of(out, conditional)
    intruder = Checkpoints(out, conditional, lambda: None)  # as the second release wrote
    intruder.add("a/conditional", [WORK])
    intruder.flush()
    assert holds_work_of(out, conditional)
    store = opened(conditional)
    assert set(store.take("a/")) == {"conditional"}
    store.discard()
    assert set(opened().take("a/")) == {"outcome"}


def test_a_newer_format_is_refused_and_kept(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "FORMAT_VERSION", 99)
        file = save("a")
    with pytest.raises(InputError, match="format 99, which needs a newer release"):
        opened()
    assert file.exists()


def test_a_checkpoint_of_format_version_1_opens():
    """The file is as the format was first written, and must never be made again."""
    shutil.copytree(Path(__file__).with_name("format_1"), "out/checkpoints")
    assert np.array_equal(opened().take("a/")["first"], [WORK])


@pytest.mark.parametrize(
    ("change", "kept"),
    [
        ({"revisions": {"a": {"model": 1}}}, {"a/1", "b/1"}),
        ({"revisions": {"a": {"model": 2}}}, {"b/1"}),
        ({"fits": {"a": {"trees": 5}, "b": {"trees": 9}}}, {"a/1"}),
    ],
)
def test_another_releases_work_is_reused_only_where_it_would_be_the_same(change, kept):
    earlier = IDENTITY.model_copy(update={"fits": {"a": {"trees": 5}, "b": {"trees": 5}}})
    store = opened(earlier)
    for name in ("a/1", "b/1"):
        store.add(name, [WORK])
    store.flush()
    warnings = []
    assert set(opened(earlier.model_copy(update=change), warn=warnings.append).take("")) == kept
    assert len(warnings) == 2 - len(kept) and all("computed again" in w for w in warnings)
