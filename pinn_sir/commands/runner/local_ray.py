"""Start Ray for a sweep: on the user's cluster, or else on this machine and talking to no other."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

from hydra.core.utils import env_override

_PRIVATE = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Despite its name, this keeps Ray on the loopback address on every system.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}
_LOCAL = {"address": "local", "include_dashboard": False, "object_store_memory": 100 * 2**20}


@contextmanager
def ray_session(options: dict[str, Any]) -> Iterator[None]:
    """`options` are the keywords of `ray.init`. Hydra's launcher then finds Ray running."""
    given = {name: value for name, value in options.items() if value is not None}
    is_local = (given.get("address") or os.environ.get("RAY_ADDRESS") or "local") == "local"
    # Ray would fold the jobs' lines into one, as they differ only in their numbers.
    with env_override({"RAY_DEDUP_LOGS": "0", "RAY_COLOR_PREFIX": "0", **(_PRIVATE if is_local else {})}):
        import ray

        try:
            _start(ray, {"logging_level": logging.WARNING, **(_LOCAL if is_local else {}), **given})
            yield
        finally:
            ray.shutdown()


def _start(ray: Any, options: dict[str, Any]) -> None:
    if options.get("include_dashboard", True):
        ray.init(**options)
        return
    # Even with the dashboard and usage statistics off, Ray starts the dashboard's process, which asks
    # the cloud providers' metadata addresses where it is running. Tasks do not need that process.
    with patch("ray._private.node.Node.start_api_server"):
        ray.init(**options)
