"""The type of text columns, and numbers as text."""

import numpy as np
import pandas as pd

# What pandas 3 calls "str", which pandas 2 takes for objects.
TEXT = pd.StringDtype("pyarrow", na_value=np.nan)


def printed(number: float) -> str:
    """Format a number with as many digits as it takes to read the same number back."""
    return repr(float(number)).removesuffix(".0")
