"""Parquet and Feather."""

import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet

from riaft_dist.data.table import Table, check_size


def read_parquet(content: bytes) -> Table:
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
    check_size(file.metadata.num_rows, file.metadata.num_columns)
    return _converted(file.read(), "Parquet")


def read_feather(content: bytes) -> Table:
    return _converted(pyarrow.feather.read_table(pa.BufferReader(content)), "Feather")


def _converted(table: pa.Table, form: str) -> Table:
    table.validate(full=True)  # Arrow trusts a damaged file's offsets
    return Table(table.to_pandas(), "typed", form)
