"""The name of an array in annotations. Docstrings and comments give its shape."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
