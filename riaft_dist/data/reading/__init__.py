"""The first stage: from a file or a DataFrame to a `Table`, or to an error that names the cause."""

from riaft_dist.data.reading.source import Source, read_table

__all__ = ["Source", "read_table"]
