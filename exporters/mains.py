"""Which mains frequency shows in a recording."""

import numpy as np

from ..models.data.recording import Recording
from ..runtime.signal.spectrum import MAINS_HZ

_PIECE_S = 2
_FEWEST_PIECES, _MOST_PIECES = 5, 100
_CLEAR = 3.0  # times the power beside it, and times the other frequency's rise


def measure_mains_hz(recording: Recording) -> int | None:
    """None unless one of them clearly stands out. Medians keep trains and artefacts out of it."""
    length = round(_PIECE_S * recording.rate_hz)
    count = len(recording.samples_uv) // length
    if count < _FEWEST_PIECES or recording.rate_hz <= 2 * max(MAINS_HZ):
        return None
    pieces = recording.samples_uv[: count * length].reshape(count, length, -1)
    pieces = np.nan_to_num(pieces[:: -(-count // _MOST_PIECES)], posinf=0, neginf=0).astype(float)
    pieces = (pieces - pieces.mean(axis=1, keepdims=True)) * np.hanning(length)[:, None]
    power = np.median(np.abs(np.fft.rfft(pieces, axis=1)) ** 2, axis=0).mean(axis=1)
    rises = {}
    for mains_hz in MAINS_HZ:
        away_hz = np.abs(np.fft.rfftfreq(length, 1 / recording.rate_hz) - mains_hz)
        beside = np.median(power[(away_hz >= 2) & (away_hz <= 4)])
        rises[mains_hz] = power[away_hz.argmin()] / beside if beside > 0 else 0.0
    other, best = sorted(rises, key=lambda mains_hz: rises[mains_hz])
    return best if rises[best] > _CLEAR * max(1.0, rises[other]) else None
