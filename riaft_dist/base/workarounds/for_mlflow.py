"""Patches to MLflow."""

from contextlib import AbstractContextManager
from unittest.mock import patch


def few_database_retries() -> AbstractContextManager[object]:
    """Give up on a dead database in seconds. MLflow retries for minutes, and has no setting."""
    return patch("mlflow.store.db.utils.MAX_RETRY_COUNT", 3, create=True)
