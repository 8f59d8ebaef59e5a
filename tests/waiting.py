"""Waits for another process or thread, with patience enough for a busy machine."""

import time


def until(condition):
    deadline_s = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.02)
