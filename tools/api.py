"""Volition from Python: what `import volition` offers. docs/reference/python.md is its manual.

Like the command line, this only passes arguments to the operations and their results back.
"""

import contextlib
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ..errors import InputError, VolitionError, VolitionWarning, require_extra
from ..exporters.session import trial_table
from ..exporters.session.contents import contents
from ..files import check_output, write_atomically
from ..models.data.recording import Recording
from ..models.decoders import find_recipe
from ..models.formats import read
from ..models.formats.file_hints import GAINS, UV_PER_UNIT, Facts, unit_key
from ..progress import OnProgress
from ..runtime.bundle.format import MAGIC, Bundle, Validation, bundle_bytes, read_bundle
from .describe.models_and_sessions import bundle_text
from .operations import decode as decoding
from .operations.context import operation
from .operations.decode import Decoding, Evaluation
from .operations.export import read_for_export
from .operations.recordings import RecordingFile, file_warnings
from .wording import clock

if TYPE_CHECKING:
    from mne.io import BaseRaw

FilePath: TypeAlias = str | os.PathLike[str]
Eeg: TypeAlias = "FilePath | BaseRaw | Recording"

# Messages are written for the command line. Here, its options are given their Python names.
_READING = ("electrodes", "rate", "unit", "board", "gain", "stream", "label-column", "events")
_ARGUMENTS = {
    **{name: f"{name}=" for name in ("classes", "channels", "decoder", "bands", "window", "clean")},
    **{name: f"read_recording({name.replace('-', '_')}=...)" for name in _READING},
    "from": "prior=",
    "rest": "rest=",
    "signal": "signal=",
    "tune-in": "tune_in=",
    "set": "settings=",
}
_OPTION = re.compile(rf"(?<![^\s(])--({'|'.join(_ARGUMENTS)})(?![\w-])")
_CLASSES_EXAMPLE = re.compile(r"--classes (\S+=\S*\w)")


class TrainedModel:
    """A decoder with its filters and trigger, from `train` or `load_model`."""

    def __init__(self, bundle: Bundle) -> None:
        self._bundle = bundle

    @property
    def decoder(self) -> str:
        return self._bundle.decoder

    @property
    def classes(self) -> tuple[str, ...]:
        return self._bundle.detector.classes

    @property
    def channels(self) -> tuple[str, ...]:
        return self._bundle.detector.chain.channels

    @property
    def rate_hz(self) -> float:
        return self._bundle.detector.chain.rate_hz

    @property
    def validation(self) -> Validation | None:
        """Figures from held-out trials. None for a model that was validated on nobody."""
        return self._bundle.validation

    @property
    def fit_for_therapy(self) -> bool:
        return self._bundle.fit_for_therapy

    def save(self, path: FilePath) -> None:
        """Writes a `.vol` file. It may replace an unsigned model, but no other file."""
        with _in_python_words():
            check_output(_path(path), replaces=MAGIC)
            write_atomically(_path(path), bundle_bytes(self._bundle))

    def decode(
        self, recording: Eeg, *, tune_in: "Eeg | None" = None, progress: OnProgress | None = None
    ) -> Decoding:
        """The model's output for every 50 ms tick, as the device would compute it.

        `tune_in` is from the same sitting: 30 s or more of rest, or 20 or more trials.
        """
        with _in_python_words() as said:
            found = decoding.decode(
                self._bundle,
                _input(recording, said),
                opening=_opening(tune_in, said),
                progress=progress,
            )
            said += found.warnings
        return found

    def evaluate(
        self,
        recordings: "Eeg | Iterable[Eeg]",
        *,
        classes: str | None = None,
        tune_in: "Eeg | None" = None,
        progress: OnProgress | None = None,
    ) -> Evaluation:
        """Hits, false triggers and latency, against the recordings' events. See also `decode`."""
        with _in_python_words() as said:
            inputs = _inputs(recordings, said)
            found = decoding.evaluate(
                self._bundle,
                inputs,
                _classes(classes),
                opening=_opening(tune_in, said),
                progress=progress,
            )
            said += found.warnings
        return found

    def __str__(self) -> str:
        return bundle_text(self._bundle)

    def __repr__(self) -> str:
        verdict = "not validated"
        if self.validation:
            fit = "fit" if self.fit_for_therapy else "not fit"
            verdict = f"accuracy {self.validation.balanced_accuracy:.0%}, {fit} for therapy"
        eeg = f"{len(self.channels)} channels at {self.rate_hz:g} Hz"
        return f"<TrainedModel | {self.decoder} | {', '.join(self.classes)} | {eeg} | {verdict}>"


@dataclass(frozen=True, eq=False)
class RecordedSession:
    """A session's log, from `open_session`."""

    raw: "BaseRaw"  # unfiltered, with cues, triggers and stimulation as annotations
    trials: list[dict[str, Any]]  # a row for each, with the columns of `export --to csv`
    classes: str | None  # which annotations are which class, as `train` takes it
    patient: str | None
    protocol: str
    started_at: datetime | None

    def __repr__(self) -> str:
        who = " | ".join(each for each in (self.patient, self.protocol) if each)
        length = clock(self.raw.n_times / self.raw.info["sfreq"])
        return f"<RecordedSession | {who} | {length} | {len(self.trials)} trials>"


def read_recording(
    source: "FilePath | BaseRaw",
    *,
    electrodes: Sequence[str] | Mapping[str, str] | None = None,
    rate: float | None = None,
    unit: str | None = None,
    board: str | None = None,
    gain: int | None = None,
    stream: str | None = None,
    label_column: str | int | None = None,
    events: FilePath | None = None,
) -> Recording:
    """Reads a file in any format that Volition knows, or converts an MNE `Raw`.

    The keywords say what a file does not, as the command line's options of the same names do.
    `electrodes` is a name for each channel in order, or a mapping from old names to new.
    """
    with _in_python_words() as said:
        if unit is not None and unit_key(str(unit)) not in UV_PER_UNIT:
            raise InputError(f"unit={unit!r} is not V, mV, uV or nV.")
        if gain is not None and gain not in GAINS:
            raise InputError(f"gain={gain!r} is not one of {GAINS}.")
        if isinstance(electrodes, Mapping):
            electrodes = [f"{old}={new}" for old, new in electrodes.items()]
        facts = Facts(
            electrodes=() if electrodes is None else _names("electrodes", electrodes),
            rate_hz=None if rate is None else _number("rate", rate, 1, 20_000),
            unit=unit and unit_key(unit),
            board=board,
            gain=gain,
            stream=stream,
            label_column=None if label_column is None else str(label_column),
            events=None if events is None else _path(events),
        )
        if _is_raw(source):
            recording = read.raw_recording(source, _raw_name(source, "the Raw"), facts)
        else:
            recording = read.read_recording(_path(source, "a path or an MNE Raw"), facts)
        said += file_warnings(recording)
    return recording


def train(
    recordings: "Eeg | Iterable[Eeg]",
    classes: str | None = None,
    channels: Sequence[str] | None = None,
    decoder: str | None = None,
    seed: int = 0,
    *,
    prior: TrainedModel | FilePath | None = None,
    rest: "Eeg | Iterable[Eeg] | None" = None,
    signal: str | None = None,
    bands: Sequence[tuple[float, float]] | None = None,
    window: float | None = None,
    settings: Mapping[str, object] | None = None,
    max_false_rate: float = 0.1,
    max_false_per_minute: float = 1.0,
    clean: str | None = None,
    days: Sequence[str] | None = None,
    emg: str | None = None,
    progress: OnProgress | None = None,
) -> TrainedModel:
    """Trains and validates a model on one person's cued recordings, as `volition train` does.

    `classes` says which events are which class, as in "rest=T0,move=T1+T2". By default all EEG
    channels and the decoder "lda" are used. `bands` are in Hz, and `window` is in seconds.
    `days` names each recording's day, where their dates and file names do not tell.
    With `emg`, a channel's name, the model fires only on that muscle's onset, if the EEG agrees.
    `rest` is one or more uncued recordings of the same person at rest.
    A model that is unfit for therapy is returned too: see its `fit_for_therapy`.
    """
    with _in_python_words() as said:
        find_recipe("lda" if decoder in (None, "auto") else str(decoder))  # names a missing extra
        from ..models.decoders.recipe import EegSignal
        from ..models.training.plan import Options
        from .operations import train as training

        if clean not in (None, "faster"):
            raise InputError(f'clean={clean!r} is not "faster" or None.')
        if signal not in (None, *EegSignal):
            raise InputError(f'signal={signal!r} is not "rhythms", "slow-wave" or None.')
        if not isinstance(seed, Integral):
            raise InputError(f"seed={seed!r} is not a whole number.")
        options = Options(
            decoder=decoder,
            channels=None if channels is None else _names("channels", channels),
            bands_hz=None if bands is None else _bands(bands),
            window_s=None if window is None else _number("window", window, 0.2, 10),
            settings={key: str(value) for key, value in (settings or {}).items()},
            max_false_rate=_number("max_false_rate", max_false_rate, 0.01, 0.5),
            max_false_per_minute=_number("max_false_per_minute", max_false_per_minute, 0.05, 10),
            signal=EegSignal(signal) if signal else None,
            seed=int(_number("seed", seed, 0, 2**32 - 1)),
            clean=clean,
            days=None if days is None else _names("days", days),
            emg=None if emg is None else str(emg),
        )
        if not (prior is None or isinstance(prior, TrainedModel)):
            prior = load_model(prior)
        found = training.train(
            _inputs(recordings, said),
            _classes(classes),
            options,
            prior=prior._bundle if prior else None,
            rest=() if rest is None or rest in ([], ()) else _inputs(rest, said),
            progress=progress,
        )
        said += found.warnings
    return TrainedModel(found.bundle)


def load_model(path: FilePath) -> TrainedModel:
    """Reads a `.vol` file. Of a signed one, it gives the model without the prescription."""
    with _in_python_words():
        return TrainedModel(read_bundle(_path(path)))


def open_session(path: FilePath) -> RecordedSession:
    """Reads a `.session` file as an MNE `Raw` and a table of trials."""
    with _in_python_words() as said:
        require_extra("train", "mne")
        from ..exporters.session.mne_raw import mne_raw

        with operation() as noted:
            found, recording = read_for_export(_path(path), noted)
        said += noted
        rows = trial_table.trial_rows(found)
        return RecordedSession(
            raw=mne_raw(contents(found, recording), found.started_at),
            trials=[dict(zip(trial_table.HEAD, map(_plain, row), strict=True)) for row in rows],
            classes=recording.classes,
            patient=found.header.patient,
            protocol=found.header.protocol,
            started_at=found.started_at,
        )


@contextlib.contextmanager
def _in_python_words() -> Iterator[list[str]]:
    """Gives a list of warnings, which are issued at the end, even if the work fails."""
    said: list[str] = []
    try:
        yield said
    except VolitionError as error:
        said += error.warnings
        error.args, error.warnings = (_reworded(str(error)),), ()
        raise
    finally:
        for each in said:
            # Above this frame lie contextlib's and the public function's, and then the caller's.
            warnings.warn(_reworded(each), VolitionWarning, stacklevel=4)


def _reworded(message: str) -> str:
    message = _CLASSES_EXAMPLE.sub(r'classes="\1"', message)
    return _OPTION.sub(lambda found: _ARGUMENTS[found[1]], message)


def _inputs(given: "Eeg | Iterable[Eeg]", said: list[str]) -> list[RecordingFile | Recording]:
    # A string is iterable, and so are MNE's Epochs, but neither is a list of recordings.
    several = isinstance(given, Iterable) and not (isinstance(given, str) or hasattr(given, "info"))
    each_one: list[Any] = list(given) if several else [given]  # type: ignore[arg-type]
    if not each_one:
        raise InputError("there are no recordings. Give at least one path or MNE Raw.")
    if len(each_one) == 1:
        return [_input(each_one[0], said)]
    return [_input(each, said, f"Raw {number}") for number, each in enumerate(each_one, 1)]


def _input(given: Eeg, said: list[str], unnamed: str = "the Raw") -> RecordingFile | Recording:
    if isinstance(given, Recording):
        return given
    if not _is_raw(given):
        return RecordingFile(_path(given, "a path, a continuous MNE Raw or a Recording"))
    recording = read.raw_recording(given, _raw_name(given, unnamed), Facts())
    said += file_warnings(recording)
    return recording


def _opening(given: "Eeg | None", said: list[str]) -> RecordingFile | Recording | None:
    return None if given is None else _input(given, said, "the Raw to tune in on")


def _is_raw(given: object) -> bool:
    """Whoever holds a Raw has imported MNE. Nobody else need wait for that."""
    mne = sys.modules.get("mne")
    return mne is not None and isinstance(given, mne.io.BaseRaw)


def _raw_name(raw: Any, unnamed: str) -> str:
    return str(next(iter(raw.filenames), None) or unnamed)


def _path(given: object, wanted: str = "a path") -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"expected {wanted}, but got an object of type {type(given).__name__}.")
    return Path(given).expanduser()


def _classes(given: object) -> str | None:
    if given is None or isinstance(given, str):
        return given
    raise InputError(f'classes={given!r} is not a string like "rest=T0,move=T1+T2".')


def _names(argument: str, given: object) -> tuple[str, ...]:
    listed = given.split(",") if isinstance(given, str) else given
    names = list(listed) if isinstance(listed, Iterable) else []
    if not names or not all(isinstance(each, str) and each.strip() for each in names):
        raise InputError(f'{argument}={given!r} is not a list of names, like ["C3", "Cz", "C4"].')
    return tuple(str(each).strip() for each in names)


def _number(argument: str, given: object, low: float, high: float) -> float:
    if not isinstance(given, Real) or not low <= float(given) <= high:
        raise InputError(f"{argument}={given!r} is not a number from {low} to {high}.")
    return float(given)


def _bands(given: Sequence[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    with contextlib.suppress(TypeError, ValueError):
        found = tuple((float(low), float(high)) for low, high in given)
        if 0 < len(found) <= 16 and all(0 <= low < high <= 1000 for low, high in found):
            return found
    raise InputError(f"bands={given!r} is not up to 16 bands in Hz, like [(8, 13), (13, 30)].")


def _plain(cell: object) -> object:
    """A table shows an enum by its class, so it is given as text."""
    return str(cell) if isinstance(cell, str) else cell
