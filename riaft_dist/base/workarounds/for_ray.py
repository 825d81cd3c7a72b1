"""Patches to Ray. A Ray that users start themselves is not changed."""

from contextlib import AbstractContextManager
from unittest.mock import DEFAULT, patch

from ray._private import node, ray_constants


def without_uv_environment() -> AbstractContextManager[object]:
    """Stop workers from rebuilding the environment, as they would under `uv run`."""
    return patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False)


def loopback_only() -> AbstractContextManager[object]:
    """Bind to loopback. Ray reads the variable for this on import, which may have happened."""
    return patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False)


def without_servers() -> AbstractContextManager[object]:
    """Start neither the API server, nor the autoscaler, nor the log forwarder.

    Even with no dashboard and no usage statistics, the API server asks the cloud metadata
    addresses which provider it runs on. The other two would only slow the start.
    """
    unneeded = dict.fromkeys(["start_api_server", "start_monitor", "start_log_monitor"], DEFAULT)
    return patch.multiple(node.Node, **unneeded)


def forget_token() -> None:
    """Make this process read its token afresh, and whether it needs one.

    Older releases read that only on import.
    """
    from ray import _raylet

    _raylet.Config.initialize("")  # type: ignore[attr-defined]
    _raylet.AuthenticationTokenLoader.instance().reset_cache()  # type: ignore[attr-defined]
