"""Electrode impedance, from the tone that a Cyton's test current raises.

The tone lies at the edge of the beta band. So the check keeps the port to itself, and its samples
never become a source.
"""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...errors import FaultError, FaultKind
from .cyton_link import INPUT_KEYS, CytonLink
from .cyton_packets import PACKETS_PER_S, Unpacker, microvolts

TONE_HZ = 31.2
TEST_CURRENT_A = 6e-9  # peak
SERIES_OHM = 2200  # on the board
MOST_OHM = 20_000  # a gel electrode at or above this needs seating again
DAISY_GAIN = math.cos(math.pi * TONE_HZ / PACKETS_PER_S)  # its values are means of two samples
_SETTLE_S, _MEASURE_S, _PATIENCE_S = 2.0, 1.0, 8.0
_RAILED_UV = 187_000


def impedance_ohm(samples_uv: Floats, rate_hz: float) -> list[float | None]:
    """For each column of (samples, inputs); None if it is railed or shows no tone."""
    time_s = np.arange(len(samples_uv)) / rate_hz
    phase = 2 * np.pi * TONE_HZ * time_s
    # Offset and drift are fitted too, and the taper keeps mains and alpha out.
    taper = np.sqrt(np.hanning(len(time_s)))[:, None]
    terms = np.column_stack((np.sin(phase), np.cos(phase), np.vander(time_s, 3)))
    fit = np.linalg.lstsq(terms * taper, samples_uv * taper, rcond=None)[0]
    peak_uv = np.hypot(fit[0], fit[1]) / (DAISY_GAIN if rate_hz < PACKETS_PER_S else 1)
    railed = np.abs(samples_uv).max(axis=0) >= _RAILED_UV
    return [
        None if bad or total_ohm < SERIES_OHM / 2 else max(0.0, float(total_ohm) - SERIES_OHM)
        for total_ohm, bad in zip(peak_uv * 1e-6 / TEST_CURRENT_A, railed, strict=True)
    ]


def measure_impedance(port: str, electrodes: Sequence[str] | None) -> dict[str, float | None]:
    """Ohms at each electrode in use. This blocks for about four seconds."""
    with contextlib.closing(CytonLink(port, electrodes)) as link:
        keys = [INPUT_KEYS[index] for index in link.inputs.values()]
        try:
            for key in keys:
                link.ask(f"z{key}01Z", b"Success")
            link.send("b")
            unpacker = Unpacker(link.daisy)
            samples_uv = _settled_stretch(link, unpacker)[:, list(link.inputs.values())]
        finally:
            with contextlib.suppress(FaultError):  # the next connection's reset ends the tone too
                link.send("s")
                for key in keys:
                    link.ask(f"z{key}00Z", b"Success")
    return dict(zip(link.inputs, impedance_ohm(samples_uv, unpacker.rate_hz), strict=True))


def _settled_stretch(link: CytonLink, unpacker: Unpacker) -> Floats:
    """(samples, inputs) with no packet missing, since a gap would shift the tone's phase."""
    settle, wanted = round(_SETTLE_S * unpacker.rate_hz), round(_MEASURE_S * unpacker.rate_hz)
    stretch: list[bytes] = []
    seen, expected, pieces = 0, None, link.listen(_PATIENCE_S)
    try:
        while len(stretch) < wanted:
            for counter, row in zip(*unpacker.feed(next(pieces)), strict=True):
                seen += 1
                if seen <= settle or counter != expected:
                    stretch.clear()
                stretch.append(row)
                expected = (counter + unpacker.packets_per_sample) % 256
    except FaultError as error:
        raise FaultError(
            f"{link.where}: no unbroken second of EEG to measure impedance on. "
            "Charge the board, and bring it nearer to its dongle.",
            FaultKind.RADIO,
        ) from error
    return microvolts(stretch, unpacker.inputs)
