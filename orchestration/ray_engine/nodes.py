"""Checking, before any work starts, that every node can do it."""

import secrets

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from mse.results import provenance
from mse.results.location import Location, first_line
from operating_models.common.errors import InputError

_PATIENCE = 120


def check_nodes(location: Location) -> None:
    """Refuse a cluster with other versions, or with a node that cannot write to the results."""
    ours = provenance.versions()
    probe = f".probe-{secrets.token_hex(8)}"

    def inspect(url: str) -> tuple[dict[str, str], str]:
        """Sent by value, so that it can report on a node that lacks this package."""
        import platform
        from importlib.metadata import distributions

        packages = reversed(list(distributions()))  # the first on the path is the one imported
        installed = {each.name.replace("_", "-"): each.version for each in packages}
        installed["python"] = platform.python_version()
        theirs = {name: installed.get(name, "") for name in ours}
        if theirs == ours:
            from mse.results.location import Location

            try:
                Location(url).write(probe, Location(url).read(probe))
            except Exception as error:
                return theirs, str(error).partition("\n")[0]
        return theirs, ""

    task = ray.remote(num_cpus=0, max_calls=1, max_retries=0)(inspect)
    location.write(probe, "shared")
    try:
        replies = {}
        for node in ray.nodes():
            if node["Alive"] and node["Resources"].get("CPU"):
                there = NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
                reply = task.options(scheduling_strategy=there).remote(location.url)
                replies[reply] = node["NodeManagerAddress"]
        if not replies:
            return
        answered, _ = ray.wait(list(replies), num_returns=len(replies), timeout=_PATIENCE)
        for reply in answered:
            try:
                theirs, trouble = ray.get(reply)
            except ray.exceptions.RayTaskError as error:
                raise InputError(
                    f"node {replies[reply]} cannot run this package: {first_line(error.cause)}"
                ) from None
            except ray.exceptions.RayError:
                continue  # the node has just gone, which the pool copes with
            if cause := provenance.mismatch(ours, theirs):
                raise InputError(
                    f"node {replies[reply]} needs the same versions as this machine: {cause}"
                )
            if trouble:
                raise InputError(
                    f"{location.label}: node {replies[reply]} cannot read and write it "
                    f"({trouble}). Use a folder that every node mounts, or s3:// with credentials "
                    "on every node"
                )
    finally:
        location.delete(probe)
