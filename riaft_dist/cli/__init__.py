"""The `riaft` command and its flags."""

from riaft_dist.cli.commands import main

__all__ = ["main"]
