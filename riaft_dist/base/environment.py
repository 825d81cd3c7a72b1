"""What a run takes from its process's surroundings."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def default_variables(**defaults: str) -> Iterator[None]:
    """For a while, set those environment variables that the user has not set."""
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)


def dies_with_job(path: Path) -> bool:
    """Tell whether the path is in a Ray job's copy of its working folder, which Ray deletes."""
    return "/runtime_resources/working_dir_files/" in path.resolve().as_posix()


def lasting_folder() -> Path:
    """Give the folder where results and the MLflow store go by default."""
    return Path.home() if dies_with_job(Path()) else Path()
