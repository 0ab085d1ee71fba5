"""Settings that keep Ray and Prefect from reporting to anyone, and a way to set others briefly."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

#: Each library reads these when it is first imported.
PRIVATE = {
    "DO_NOT_TRACK": "1",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled:",  # a cluster reports even that reporting is off
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or Ray builds its workers another environment
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
}
#: Windows finds the home folder by the second.
HOMES = ("HOME", "USERPROFILE")


def is_loopback(host: str) -> bool:
    return host in ("localhost", "::1") or host.startswith("127.")


def direct_to(host: str) -> dict[str, str]:
    """Variables that keep requests to a loopback host away from any proxy.

    An exemption is not enough: httpx fails on a SOCKS proxy even if it is never to be used.
    """
    if not is_loopback(host):
        return {}
    unusable = {
        name: ""
        for name, value in os.environ.items()
        if name.lower() in ("all_proxy", "http_proxy", "https_proxy") and value.startswith("socks")
    }
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    return unusable | {"no_proxy": ",".join(filter(None, [exempt, host]))}


@contextmanager
def variables(values: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables, and put them back afterwards."""
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
