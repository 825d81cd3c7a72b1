"""An early check that LightGBM can be loaded, which imputation needs."""

import ctypes
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from riaft_dist.base.errors import RunError

_REMEDIES = {
    "darwin": "`brew install libomp`",
    "win32": "`winget install Microsoft.VCRedist.2015+.x64`",
}
_ON_LINUX = "`apt-get install libgomp1`, `dnf install libgomp` or `conda install libgomp`"


@cache
def check_lightgbm() -> None:
    """Load its compiled library alone, which is far quicker than importing it."""
    package = find_spec("lightgbm")
    folder = Path(package.origin).parent if package and package.origin else None
    for library in folder.glob("*/lib_lightgbm.*") if folder else ():
        if library.suffix in (".so", ".dylib", ".dll"):
            try:
                ctypes.CDLL(str(library))
            except OSError as error:
                raise RunError(
                    f"Imputing missing values needs LightGBM, which cannot be loaded: {error}\n"
                    f"Install the OpenMP library, with {_REMEDIES.get(sys.platform, _ON_LINUX)}."
                ) from None
