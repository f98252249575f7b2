"""Waiting for what another process does. The limit only keeps a broken test from hanging."""

import time

PATIENCE = 400.0
SHORTEST_PAUSE, LONGEST_PAUSE = 0.02, 0.25


def until(condition, what="the condition holds"):
    """The condition's first true value. The longer the wait, the less often it is asked."""
    began = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - began
        assert waited < PATIENCE, f"waited in vain until {what}"
        time.sleep(min(max(waited / 50, SHORTEST_PAUSE), LONGEST_PAUSE))
    return value
