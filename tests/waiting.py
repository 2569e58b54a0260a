"""Waiting on another thread or process, for tests and benchmarks."""

import time


def wait_for(condition, timeout_s=120.0):
    """What `condition` gives, once that is true. It is asked often at first, and 50 times a second in a long wait."""
    deadline_s, pause_s = time.monotonic() + timeout_s, 0.002
    while not (outcome := condition()):
        assert time.monotonic() < deadline_s, "waited in vain"
        time.sleep(pause_s)
        pause_s = min(1.1 * pause_s, 0.02)
    return outcome
