"""The type of text columns. It is what pandas 3 calls "str", which pandas 2 takes for objects."""

import numpy as np
import pandas as pd

TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
