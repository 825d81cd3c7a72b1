"""Patches to Ray. A Ray that users start themselves is not changed.

`ray.init` has no argument for any of these. Ray reads its environment variables for the first two
only on import, which the caller may already have done.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from ray._private import node, ray_constants

from riaft_dist.base.workarounds.patching import replaced


def without_uv_environment() -> AbstractContextManager[object]:
    """Stop workers from rebuilding the environment, as they would under `uv run`."""
    return replaced(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False)


def loopback_only() -> AbstractContextManager[object]:
    """Bind to loopback. Ray would exchange that address for the machine's outward one."""
    return replaced(ray_constants, "ENABLE_RAY_CLUSTER", False)


@contextmanager
def without_servers() -> Iterator[None]:
    """Start neither the API server, nor the autoscaler, nor the log forwarder.

    Even with no dashboard and no usage statistics, the API server asks the cloud metadata
    addresses which provider it runs on. The other two would only slow the start.
    """

    def start_nothing(*args: object, **kwargs: object) -> None:
        pass

    with (
        replaced(node.Node, "start_api_server", start_nothing),
        replaced(node.Node, "start_monitor", start_nothing),
        replaced(node.Node, "start_log_monitor", start_nothing),
    ):
        yield


def forget_token() -> None:
    """Make this process read its token afresh, and whether it needs one.

    Older releases read that only on import.
    """
    from ray import _raylet

    _raylet.Config.initialize("")  # type: ignore[attr-defined]
    _raylet.AuthenticationTokenLoader.instance().reset_cache()  # type: ignore[attr-defined]
