"""Electrode impedance, from the tone that a Cyton's test current raises.

The tone lies at the edge of the beta band. So the measurement needs the port to itself, and its
samples are never decoded.
"""

import contextlib
import math
import time
from collections import deque
from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...errors import FaultError, FaultKind
from ..electrodes import is_emg
from .cyton_link import INPUT_KEYS, CytonLink
from .cyton_packets import PACKETS_PER_S, Unpacker, microvolts

TONE_HZ = 31.2
TEST_CURRENT_A = 6e-9  # peak
SERIES_OHM = 2200  # on the board
MOST_OHM = 20_000  # a gel electrode at or above this needs seating again
DAISY_GAIN = math.cos(math.pi * TONE_HZ / PACKETS_PER_S)  # its values are means of two samples
_SETTLE_S, _MEASURE_S, _PATIENCE_S = 2.0, 1.0, 8.0
_LEAST_SHARE = 0.7  # of the measured second's samples, that must have arrived
_RAILED_UV = 187_000


def impedance_ohm(
    samples_uv: Floats, rate_hz: float, taken_s: Sequence[float] | None = None
) -> list[float | None]:
    """For each column of (samples, inputs); None if it is railed or shows no tone.

    Where samples are missing, `taken_s` gives the time of each one that is there.
    """
    time_s = np.arange(len(samples_uv)) / rate_hz if taken_s is None else np.array(taken_s)
    time_s = time_s - time_s[0]
    phase = 2 * np.pi * TONE_HZ * time_s
    # Offset and drift are fitted too, and the taper keeps mains and alpha out.
    taper = np.sin(np.pi * time_s / time_s[-1])[:, None]
    terms = np.column_stack((np.sin(phase), np.cos(phase), np.vander(time_s, 3)))
    fit = np.linalg.lstsq(terms * taper, samples_uv * taper, rcond=None)[0]
    peak_uv = np.hypot(fit[0], fit[1]) / (DAISY_GAIN if rate_hz < PACKETS_PER_S else 1)
    railed = np.abs(samples_uv).max(axis=0) >= _RAILED_UV
    return [
        None if bad or total_ohm < SERIES_OHM / 2 else max(0.0, float(total_ohm) - SERIES_OHM)
        for total_ohm, bad in zip(peak_uv * 1e-6 / TEST_CURRENT_A, railed, strict=True)
    ]


def measure_impedance(port: str, electrodes: Sequence[str] | None) -> dict[str, float | None]:
    """Ohms at each EEG electrode, or None for no contact. This blocks for about four seconds."""
    with contextlib.closing(CytonLink(port, electrodes)) as link:
        inputs = {name: index for name, index in link.inputs.items() if not is_emg(name)}
        keys = [INPUT_KEYS[index] for index in inputs.values()]
        try:
            for key in keys:
                link.ask(f"z{key}01Z", b"Success")
            link.send("b")
            unpacker = Unpacker(link.daisy)
            taken_s, rows = _settled_second(link, unpacker)
        finally:
            with contextlib.suppress(FaultError):  # the next connection's reset ends the tone too
                link.send("s")
                for key in keys:
                    link.ask(f"z{key}00Z", b"Success")
    samples_uv = microvolts(rows, unpacker.inputs)[:, list(inputs.values())]
    return dict(zip(inputs, impedance_ohm(samples_uv, unpacker.rate_hz, taken_s), strict=True))


def _settled_second(link: CytonLink, unpacker: Unpacker) -> tuple[list[float], list[bytes]]:
    """The times and rows of the first second, after settling, of which enough has arrived.

    Times come from the packet counter, so neither a lost packet nor a late one shifts the tone's
    phase. A whole turn of the counter lost goes unseen, but that is 32 cycles of the tone.
    """
    times_s: deque[float] = deque()
    rows: deque[bytes] = deque()
    packets, last_counter = 0, None
    give_up_s = time.monotonic() + _PATIENCE_S
    for data in link.listen(_PATIENCE_S):
        for counter, row in zip(*unpacker.feed(data), strict=True):
            packets += 0 if last_counter is None else (counter - last_counter) % 256
            last_counter = counter
            times_s.append(packets / PACKETS_PER_S)
            rows.append(row)
            while times_s[0] < times_s[-1] - _MEASURE_S:
                times_s.popleft()
                rows.popleft()
            settled = times_s[-1] >= _SETTLE_S + _MEASURE_S
            if settled and len(rows) >= _LEAST_SHARE * _MEASURE_S * unpacker.rate_hz:
                return list(times_s), list(rows)
        if rows and time.monotonic() >= give_up_s:  # with none at all, `listen` blames the board
            break
    raise FaultError(
        f"{link.where}: too much EEG is lost on the radio to measure impedance. "
        "Charge the board, and bring it nearer to its dongle.",
        FaultKind.RADIO,
    )
