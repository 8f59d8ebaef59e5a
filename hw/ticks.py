"""Time is counted in samples, and a tick is 50 ms of them."""

TICKS_PER_S = 20


def tick_end(tick: int, rate_hz: float) -> int:
    """How many samples have passed when tick number `tick` (from 1) ends."""
    return int(tick * rate_hz // TICKS_PER_S)
