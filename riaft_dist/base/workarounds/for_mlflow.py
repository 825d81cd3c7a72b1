"""Patches to MLflow, which has no setting for any of them."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

from riaft_dist.base.workarounds.patching import replaced

_UNJOURNALLED = "pragma synchronous = off; pragma journal_mode = memory"


def few_database_retries() -> AbstractContextManager[object]:
    """Give up on a dead database in seconds. MLflow would retry for minutes."""
    try:
        from mlflow.store.db import utils
    except ImportError:  # opening the store meets this too, and reports it
        return nullcontext()
    return _replaced_if_present(utils, "MAX_RETRY_COUNT", 3)


def without_migration() -> AbstractContextManager[object]:
    """Create tables only in a database without MLflow's. It would migrate an older one unasked."""
    from mlflow.store.db import utils
    from sqlalchemy import inspect

    create = utils._initialize_tables

    def create_if_new(engine: Any) -> None:
        if not inspect(engine).has_table("experiments"):
            create(engine)

    return replaced(utils, "_initialize_tables", create_if_new)


def create_tables(uri: str) -> None:
    """Create an SQLite store's tables, and close it. A client would keep the file open.

    Its many steps are not each written through to the disk, so the file must be a temporary one.
    """
    from mlflow.store.db import utils
    from sqlalchemy import NullPool, create_engine, event

    engine = create_engine(uri, poolclass=NullPool)
    event.listen(engine, "connect", lambda connection, _: connection.executescript(_UNJOURNALLED))
    utils._initialize_tables(engine)


def without_checking_requirements() -> AbstractContextManager[object]:
    """Skip a walk through every installed file. Our requirements are the installed versions."""
    from mlflow.utils import environment

    check = "warn_dependency_requirement_mismatches"
    return _replaced_if_present(environment, check, lambda *args, **kwargs: None)


def _replaced_if_present(
    module: object, name: str, value: object
) -> AbstractContextManager[object]:
    """Apply a patch that only saves time, and so may lapse in a later MLflow."""
    return replaced(module, name, value) if hasattr(module, name) else nullcontext()
