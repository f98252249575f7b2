"""Needs its template and the module beside it. While its host has a folder ~/gate, it waits there."""

import contextlib
import socket
import time
import uuid
from pathlib import Path

from geometry import distances


def measure(params):
    print("ran on", socket.gethostname())
    time.sleep(0.3)
    ticket = Path.home() / "gate" / uuid.uuid4().hex
    with contextlib.suppress(FileNotFoundError):
        ticket.touch()
    while ticket.exists():
        time.sleep(0.1)
    return distances(*map(float, Path("deck.txt").read_text().split()))
