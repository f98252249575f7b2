"""Two hosts on a file system that gives each locks of its own, so that `lockf` succeeds on both."""

import contextlib
import errno
import os
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest

from pesmoc_dist import ProblemError
from pesmoc_dist.journal import claims
from pesmoc_dist.journal.lock import FolderLock, is_locked
from pesmoc_dist.journal.run import Run
from tests.journal.runs import begin, plate

HEARTBEAT = 0.05
ELSEWHERE = f"""
import os, socket, sys
from pathlib import Path
from pesmoc_dist.journal import claims, lock
os.lockf, socket.gethostname, claims.HEARTBEAT = lambda *_: None, lambda: "login-2", {HEARTBEAT}
folder = Path(sys.argv[1])
"""
HOLD = "held = lock.FolderLock(folder, 'run'); print(flush=True); sys.stdin.read(); held.confirm()"
COUNT = """
for _ in range(10):
    held = lock.FolderLock(folder, "tell")
    (folder / "inside").touch(exist_ok=False)
    os.sched_yield()
    (folder / "inside").unlink()
    held.release()
"""


def elsewhere(folder, script):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-c", ELSEWHERE + script, folder], text=True, **pipes)


@contextlib.contextmanager
def held_elsewhere(folder):
    with elsewhere(folder, HOLD) as holder:
        try:
            assert holder.stdout.readline()
            yield holder
        finally:
            holder.kill()


def hurry(monkeypatch):
    monkeypatch.setattr(claims, "HEARTBEAT", HEARTBEAT)
    monkeypatch.setattr(claims, "LONGEST_SILENCE", 0.3)


def test_a_second_host_is_refused_until_the_first_has_died(tmp_path, monkeypatch, caplog):
    with held_elsewhere(tmp_path) as holder:
        assert is_locked(tmp_path)
        with pytest.raises(ProblemError, match=f"in use.*run, process {holder.pid} on login-2"):
            Run.open(plate(), tmp_path, fresh=True)
        assert not (tmp_path / "journal.jsonl").exists()
    hurry(monkeypatch)
    with Run.open(plate(), tmp_path) as run:
        begin(run)
    assert "on login-2 gives no sign of life" in caplog.text
    assert not is_locked(tmp_path) and not claims.claims(tmp_path)


def test_a_living_holder_is_not_taken_for_dead_where_the_clocks_disagree(tmp_path, monkeypatch):
    with held_elsewhere(tmp_path), pytest.raises(ProblemError, match="in use"):
        monkeypatch.setattr(time, "time", lambda now=time.time: now() + 3600)
        FolderLock(tmp_path, "run")


def test_a_holder_that_was_paused_and_taken_over_finds_out(tmp_path, monkeypatch):
    hurry(monkeypatch)
    with held_elsewhere(tmp_path) as holder:
        holder.send_signal(signal.SIGSTOP)
        os.waitpid(holder.pid, os.WUNTRACED)
        with Run.open(plate(), tmp_path) as run:
            holder.send_signal(signal.SIGCONT)
            assert "took it over" in holder.communicate()[1]
            begin(run)


def test_a_run_that_has_lost_its_claim_writes_no_more(tmp_path):
    with Run.open(plate(), tmp_path) as run:
        before = (tmp_path / "journal.jsonl").read_bytes()
        claims.claims(tmp_path)[0].path.unlink()
        for act in (run.tick, lambda: begin(run)):
            with pytest.raises(ProblemError, match="took it over"):
                act()
    assert (tmp_path / "journal.jsonl").read_bytes() == before


def test_without_room_for_a_claim_a_run_is_read_and_not_written(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(claims.Claim, "make", full)
    with Run.open(plate(), tmp_path, command="ask") as run, pytest.raises(OSError, match="No space"):
        begin(run)
    assert not (tmp_path / "journal.jsonl").exists()


def test_a_copy_of_a_folder_in_use_is_free(tmp_path, caplog):
    with Run.open(plate(), tmp_path / "run"):
        copy = shutil.copytree(tmp_path / "run", tmp_path / "copy")
        assert not is_locked(copy)
        FolderLock(copy, "run").release()
    assert not caplog.text


def test_commands_that_come_at_once_take_turns(tmp_path):
    tellers = [elsewhere(tmp_path, "print(flush=True); sys.stdin.read()" + COUNT) for _ in range(3)]
    assert all(teller.stdout.readline() for teller in tellers)
    for teller in tellers:
        teller.stdin.close()
    for teller in tellers:
        with teller:
            assert teller.stderr.read() == ""


def test_a_file_system_without_any_locks_has_one_writer_too(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(os, "lockf", no_locks)
    with held_elsewhere(tmp_path), pytest.raises(ProblemError, match="in use"):
        FolderLock(tmp_path, "run")


def test_a_file_server_that_does_not_answer_for_a_while_has_taken_nothing_over(tmp_path, monkeypatch):
    def silent(*_, **__):
        raise OSError(errno.EIO, "Input/output error")

    with Run.open(plate(), tmp_path) as run:
        with monkeypatch.context() as outage:
            for call in ("os.utime", "pathlib.Path.open", "pathlib.Path.stat"):
                outage.setattr(call, silent)
            run.tick()
        begin(run)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a process's birth does not follow the clock")
def test_a_holder_here_stays_alive_when_the_clock_is_set(tmp_path, monkeypatch):
    with Run.open(plate(), tmp_path):
        booted = psutil.boot_time()
        monkeypatch.setattr("psutil._pslinux.boot_time", lambda: booted + 5)
        assert not claims.claims(tmp_path)[0].has_died_here
