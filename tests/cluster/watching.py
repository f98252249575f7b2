"""Waiting on conditions, and looking for processes."""

import contextlib

import psutil


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def pids(path):
    """The process ids that a simulation has written down so far."""
    return [int(word) for word in path.read_text().split()] if path.exists() else []


def family(pid):
    """A process and all below it. These handles stay right even if an id is used again."""
    with contextlib.suppress(psutil.NoSuchProcess):
        return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    return []


def survivors(processes):
    return [process for process in processes if process.is_running() and alive(process.pid)]


def named(name, processes):
    found = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            found += [process] if process.name() == name else []
    return found
