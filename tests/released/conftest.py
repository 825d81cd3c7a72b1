import shutil
import tarfile
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """A folder with a copy of each release's files, and the contents of its archive beside them."""
    top = tmp_path_factory.mktemp("released")
    for client in Path(__file__).parent.glob("*/client.py"):
        folder = shutil.copytree(client.parent, top / client.parent.name)
        for path in folder.glob("*.tar.xz"):
            with tarfile.open(path) as archive:
                archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Python 3.11.4
                archive.extractall(folder)
    return top
