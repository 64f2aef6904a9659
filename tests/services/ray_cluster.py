"""A real two-node Ray cluster on loopback, which reaches for no other address.

It runs in a process of its own, as Ray reads its environment when it is imported.
"""

import contextlib
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

from tests.support import PATIENCE_S, free_port


class LoopbackCluster:
    """Each node has one core. `environment` is what its clients need."""

    def __enter__(self):
        self._folder = Path(tempfile.mkdtemp(prefix="ray"))  # short, for its Unix sockets
        # Without this file Ray asks cloud metadata servers where it is, even with reporting off.
        (self._folder / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
        self.environment = os.environ | {
            "HOME": str(self._folder),
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
            "RAY_TMPDIR": str(self._folder),
            "RAY_USAGE_STATS_ENABLED": "0",
            # With reporting off, Ray still sends one report which says so.
            "RAY_USAGE_STATS_REPORT_URL": f"http://127.0.0.1:{free_port()}/",
            "NO_PROXY": "*",
            "no_proxy": "*",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # keeps 127.0.0.1 as it is given
            "RAY_health_check_initial_delay_ms": "0",
            "RAY_health_check_period_ms": "500",
        }
        self._process = subprocess.Popen(
            [sys.executable, "-m", "tests.services.ray_cluster"],
            cwd=Path(__file__).parents[2],
            env=self.environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        try:
            self.address, raylet = self._process.stdout.readline().split()
        except BaseException:
            self.__exit__()
            raise
        self._second_raylet = psutil.Process(int(raylet))
        return self

    def __exit__(self, *_):
        _kill(self.processes())
        self._process.communicate(timeout=PATIENCE_S)
        shutil.rmtree(self._folder, ignore_errors=True)

    def processes(self):
        return _family(psutil.Process(self._process.pid))

    def kill_second_node(self):
        """With all its workers and without warning, as a power cut would."""
        _kill(_family(self._second_raylet))


def _family(root):
    return [root, *root.children(recursive=True)]


def _kill(processes):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


def _run_nodes():
    from ray.cluster_utils import Cluster

    node = {"node_ip_address": "127.0.0.1", "num_cpus": 1, "include_dashboard": False}
    cluster = Cluster(initialize_head=True, head_node_args=node | {"no_monitor": True})
    second = cluster.add_node(**node)
    print(cluster.address, second.all_processes["raylet"][0].process.pid, flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    _run_nodes()
