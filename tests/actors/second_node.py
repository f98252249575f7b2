"""A second Ray node on this machine. Run as a script, it lasts until its standard input closes."""

import contextlib
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import psutil

from pesmoc_dist.actors.head import PATIENT, QUIET, steady_node_start
from pesmoc_dist.evaluate.processes import fork_guarded


@contextlib.contextmanager
def second_node(dies_silently=False):
    """Yields its id. Leaving the block ends the node, which Ray takes 14 s to notice if it is not told."""
    with subprocess.Popen(
        [sys.executable, "-P", __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as node:
        id = node.stdout.readline().decode().strip()
        assert id, "the second node did not start"
        yield id
        for process in [] if dies_silently else psutil.Process(node.pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if process.name() == "raylet":
                    process.terminate()
                    wait_for_lone_head()


def wait_for_lone_head():
    """Until Ray notices that the second node has died, the next test's job would be sent there."""
    from pesmoc_dist.actors.connection import RayConnection
    from pesmoc_dist.actors.startup import connect
    from tests.waiting import until

    with connect(), contextlib.closing(RayConnection()) as connection:
        until(lambda: len(connection.nodes()) == 1)


def is_idle_to_ray(id):
    """What the autoscaler goes by: no actor, task, reservation or object is on the node."""
    import ray
    from ray.autoscaler.v2.sdk import get_cluster_resource_state

    nodes = get_cluster_resource_state(ray._private.worker.global_worker.gcs_client).node_states
    return any(node.node_id.hex() == id and node.idle_duration_ms for node in nodes)


def main():
    home = Path(tempfile.mkdtemp(prefix="pesmoc-", dir="/tmp"))
    fork_guarded(sys.stdin.fileno(), grace=0, remove=home)
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    os.environ.update(QUIET | PATIENT, HOME=str(home), TMPDIR=str(home), NODE="second")

    from ray._private.node import Node
    from ray._private.parameter import RayParams

    steady_node_start()
    settings = RayParams(
        gcs_address=os.environ["RAY_ADDRESS"],
        num_cpus=2,
        num_gpus=1,
        resources={"licence": 1},
        object_store_memory=100 * 2**20,
        include_log_monitor=False,
    )
    node = Node(settings, head=False, shutdown_at_exit=False, spawn_reaper=False)
    print(node.node_id, flush=True)
    threading.Event().wait()


if __name__ == "__main__":
    main()
