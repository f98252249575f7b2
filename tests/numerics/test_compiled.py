"""Compiled code on disk is never stale, and never ends a run."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

CALLEE = (
    "from pesmoc_dist.numerics.compiled import compiled\n\n@compiled\ndef kernel(x):\n    return {} * x\n"
)
CALLER = """
from pesmoc_dist.numerics.compiled import compiled
from maths.kernel import kernel

@compiled
def caller(x):
    return kernel(x) + 1
"""
SCRIPT = "from maths.caller import caller; print(caller(10), len(caller.stats.cache_hits))"


@pytest.fixture
def maths(tmp_path):
    (tmp_path / "maths").mkdir()
    (tmp_path / "maths/kernel.py").write_text(CALLEE.format(2))
    (tmp_path / "maths/caller.py").write_text(CALLER)
    return tmp_path / "maths"


def run(maths, before="", **variables):
    """The result, the number of hits in the cache, and the warnings."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(maths.parent / "cache")} | variables
    command = [sys.executable, "-B", "-c", before + SCRIPT]
    done = subprocess.run(command, cwd=maths.parent, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return *map(int, done.stdout.split()), done.stderr


def test_code_is_reused_until_a_callee_or_the_cpu_changes_or_the_file_is_cut(maths):
    assert [run(maths), run(maths)] == [(21, 0, ""), (21, 1, "")]
    assert run(maths, NUMBA_CPU_NAME="generic") == (21, 0, "")
    (maths / "kernel.py").write_text(CALLEE.format(3))
    assert run(maths) == (31, 0, "")
    for file in Path(maths.parent / "cache").rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:200])
    assert [run(maths), run(maths)] == [(31, 0, ""), (31, 1, "")]


def test_a_cache_with_no_room_is_said_once(maths):
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); "
    result, _, warnings = run(maths, no_room)
    assert result == 21 and warnings.count("NUMBA_CACHE_DIR") == 1
    assert not list(Path(maths.parent / "cache").rglob("*.tmp"))
