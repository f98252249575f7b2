"""Whose Ray a job uses, and what it leaves of it."""

import contextlib
import ipaddress
import json
import os
import socket
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import psutil
import pytest

from pesmoc_dist import ProblemError
from pesmoc_dist.actors.head import SERVERS, Head
from pesmoc_dist.actors.startup import connect
from pesmoc_dist.evaluate.errors import RunFailed
from tests.cluster.jobs import background, config, events, said
from tests.cluster.watching import family, named, survivors
from tests.waiting import until

pytestmark = pytest.mark.slow

TWICE = """
    import json, os, signal, time
    from concurrent.futures import ThreadPoolExecutor
    from pathlib import Path
    import psutil
    import threadpoolctl  # it sets a variable when it is imported
    from pesmoc_dist import Problem, ProblemError, optimize

    HERE, SCALE = Path.cwd(), 3

    def simulate(params):
        while not (HERE / "go").exists():
            (HERE / "waiting").touch()
            time.sleep(0.02)
        (HERE / "environment.json").write_text(json.dumps(dict(os.environ)))
        return {"a": SCALE * params["x"], "b": 1 - params["x"]}

    def problem(**task):
        return Problem.from_dict(json.loads(Path("job.json").read_text()) | {"tasks": {"sim": task}})

    def state():
        return dict(os.environ), signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)

    before = state()
    table = optimize(problem(function=simulate)).evaluations
    assert list(table.a) == list(3 * table.x) and len(table) == 2
    with ThreadPoolExecutor(1) as pool:
        again = pool.submit(optimize, problem(function=lambda params: {"a": SCALE, "b": 0}), "again")
        assert list(again.result().evaluations.a) == [3, 3]
    try:
        optimize(problem(function=simulate, resources={"cpus": 4000}), "greedy")
    except ProblemError as error:
        print(error)
    assert state() == before
    assert not psutil.Process().children(recursive=True)
"""


def is_loopback(address):
    ip = ipaddress.ip_address(address.ip)
    return (getattr(ip, "ipv4_mapped", None) or ip).is_loopback


def test_the_embedded_ray_is_private_and_leaves_no_trace(workplace, monkeypatch):
    home, temp = workplace / "home", workplace / ("long" * 30)
    for name, folder in {"HOME": home, "TMPDIR": temp}.items():
        folder.mkdir()
        monkeypatch.setenv(name, str(folder))
    for name in [name for name in os.environ if name.startswith("RAY_")]:
        monkeypatch.delenv(name)
    Path("job.json").write_text(json.dumps(config(2, {})))
    Path("script.py").write_text(textwrap.dedent(TWICE))

    with background(sys.executable, "script.py") as script:
        until(lambda: Path("waiting").exists() or script.poll() is not None)
        processes = family(script.pid)
        servers = named("gcs_server", processes) + named("raylet", processes)
        assert len(servers) == 2, said()
        assert not named("ray::DashboardAgent", processes)
        for settings in (server.environ() for server in servers):
            assert settings["RAY_AUTH_MODE"] == "token" and len(settings["RAY_AUTH_TOKEN"]) == 64
            assert settings["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == settings["RAY_USAGE_STATS_ENABLED"] == "0"
            private_home = Path(settings["HOME"])
            assert (private_home / "ray_bootstrap_config.yaml").exists()
        ours = {process.pid for process in processes}
        ends = [end for c in psutil.net_connections() if c.pid in ours for end in (c.laddr, c.raddr) if end]
        assert ends and all(map(is_loopback, ends))
        Path("go").touch()
        assert script.wait(300) == 0, said()

    seen = json.loads(Path("environment.json").read_text())
    assert seen["HOME"] == str(home) and not [name for name in seen if name.startswith("RAY_")]
    assert "tasks.sim.resources: no node has cpus: 4000" in said()
    assert not events("start", out="greedy")
    assert not survivors(processes) and not private_home.exists()
    assert not [*temp.glob("pesmoc*"), *temp.glob("ray*"), *home.glob("*ray*")]


@pytest.mark.usefixtures("shared_ray")
def test_the_callers_own_ray_is_used_and_left_running():
    script = f"""
        import os, ray
        from pesmoc_dist import Problem, optimize
        ray.init(os.environ.pop("RAY_ADDRESS"))
        task = {{"function": lambda params: {{"a": 1, "b": 2}}, "resources": {{"cpus": 1}}}}
        assert len(optimize(Problem.from_dict({config(2, {})} | {{"tasks": {{"sim": task}}}})).front)
        groups = ray.util.placement_group_table().values()
        assert len(groups) >= 2 and all(group["state"] == "REMOVED" for group in groups)
        assert ray.is_initialized() and ray.get(ray.remote(lambda: 7).remote()) == 7
    """
    with background(sys.executable, "-c", textwrap.dedent(script)) as process:
        assert process.wait(300) == 0, said()


def test_an_address_where_nothing_listens_is_refused_at_once():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(RunFailed, match="No Ray answers"), connect(f"127.0.0.1:{deaf.getsockname()[1]}"):
            pass


@pytest.mark.parametrize("address", ["localhost", "ray://127.0.0.1:10001", "127.0.0.1:99999"])
def test_a_malformed_address_is_bad_input(address):
    with pytest.raises(ProblemError, match="HOST:PORT"), connect(address):
        pass


# Ray takes a raylet that freezes after it has registered for dead, and a test that polls for the raylet may
# come that late. So Ray's own Python processes freeze the server, once, before the raylet can register.
FREEZE = """
import os, signal, sys

def freeze(pid):
    os.unlink(__file__)
    os.kill(pid, signal.SIGSTOP)

def before_the_raylet(event, arguments):
    if event == "subprocess.Popen" and str(arguments[0]).endswith("/raylet"):
        import psutil
        freeze(next(child.pid for child in psutil.Process().children() if child.name() == "gcs_server"))

if SERVER == "gcs_server":
    sys.addaudithook(before_the_raylet)
elif any(word.endswith("runtime_env/agent/main.py") for word in sys.orig_argv):  # the raylet waits for it
    freeze(os.getppid())
"""


@pytest.fixture
def frozen(tmp_path, monkeypatch):
    """Starts a Ray, and gives it together with the named server, which is frozen."""

    def start(name):
        (tmp_path / "sitecustomize.py").write_text(FREEZE.replace("SERVER", repr(name)))
        monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
        head = heads.enter_context(contextlib.closing(Head()))
        server = until(lambda: named(name, family(head.keeper.pid)))[0]
        until(lambda: server.status() == psutil.STATUS_STOPPED)
        return head, server

    with contextlib.ExitStack() as heads:
        yield start


@pytest.mark.parametrize("name", SERVERS)
def test_a_ray_that_takes_over_30_seconds_to_start_is_waited_for(frozen, name):
    head, server = frozen(name)
    keeper = head.keeper
    time.sleep(35)
    server.resume()
    assert head.address() and head.keeper is keeper


def test_a_ray_that_dies_as_it_starts_is_started_again(frozen, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    head, raylet = frozen("raylet")
    keeper = head.keeper
    raylet.kill()
    assert head.address() and head.keeper is not keeper


def test_a_ray_that_cannot_start_leaves_its_logs(frozen, tmp_path, monkeypatch):
    monkeypatch.setattr("pesmoc_dist.actors.head.STARTS", 1)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    head, raylet = frozen("raylet")
    raylet.kill()
    with pytest.raises(RunFailed, match=f"(?s)Ray did not start.*Its logs are in {tmp_path}"):
        head.address()
    assert list(tmp_path.glob("pesmoc-ray-logs-*/gcs_server.out"))


CLIENT = """
import sys, ray
from pesmoc_dist import Problem, optimize
ray.init(f"ray://127.0.0.1:{sys.argv[1]}")
table = optimize(Problem.from_file("job.json")).evaluations
assert list(table.status) == ["done"] * 5, table.error
assert all("pesmoc-work-" in file for file in table.file)
"""


@pytest.mark.usefixtures("shared_ray")
def test_a_ray_client_sends_its_files_and_gets_the_logs(head):
    Path("sim.py").write_text(
        "def f(p): print('there'); return {'a': p['x'], 'b': -p['x'], 'file': __file__}"
    )
    task = {"function": "sim.py:f", "resources": {"cpus": 1}}
    Path("job.json").write_text(json.dumps(config(5, task, strategy="auto")))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = [sys.executable, "-m", "ray.util.client.server", "--mode=legacy", "--host=127.0.0.1"]
    with subprocess.Popen([*server, f"--port={port}", f"--address={head['RAY_ADDRESS']}"], cwd="/") as proxy:
        try:
            until(lambda: any(c.laddr.port == port for c in psutil.Process(proxy.pid).net_connections()))
            with background(sys.executable, "-c", CLIENT, str(port)) as client:
                assert client.wait(300) == 0, said()
        finally:
            proxy.kill()
    assert Path("runs/job/trials/4/stdout.log").read_text() == "there\n"
    assert events("start")[-1]["move"] in ("learn", "confirm")
