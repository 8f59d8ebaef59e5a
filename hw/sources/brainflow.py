"""EEG from any board that BrainFlow drives, or from a file that it plays back."""

import asyncio
import contextlib
import time
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import FaultError, FaultKind, InputError, require_extra
from ..electrodes import is_emg
from .base import Chunk, Source
from .boards import BoardStream, Counter, name_inputs, naming_remedy

POLL_S = 0.002  # BrainFlow has no callback
_PLAYBACK = "playback-"
_OPENBCI = ("cyton", "ganglion")  # their electrodes go wherever the wearer puts them
_NEED_PORT = ("cyton", "cyton-daisy", "ganglion")

COUNTERS = {
    "synthetic": Counter(),
    "cyton": Counter(),
    "cyton-daisy": Counter(step=2),
    "ganglion": Counter(period=100, samples=2),
    "ganglion-native": Counter(period=100, samples=2),
}


class _Board:
    """A prepared BrainFlow session as a source."""

    def __init__(
        self,
        shim: Any,
        where: str,
        name: str,
        layout: dict[str, Any],
        rows: dict[str, int],
        file_samples: int | None,
    ) -> None:
        self.channels = tuple(rows)
        self.rate_hz = float(layout["sampling_rate"])
        self._shim = shim
        self._where = where
        self._rows = list(rows.values())
        self._counter_row = layout.get("package_num_channel", 0)
        self._motion_rows = layout.get("accel_channels", [])
        self._acceleration_g: tuple[float, ...] | None = None
        self._stream = BoardStream(COUNTERS.get(name), self.rate_hz)
        self._samples_left = file_samples  # playback only goes quiet at the end, so count
        self._reading = False

    async def read(self) -> Chunk | None:
        from brainflow.exit_codes import BrainFlowError

        if self._samples_left == 0:
            return None
        try:
            if not self._reading:
                self._begin()
            await asyncio.sleep(0)  # a board that always has data must not starve other tasks
            while not (data := self._shim.get_board_data()).size:
                await asyncio.sleep(POLL_S)
        except BrainFlowError as error:
            raise FaultError(
                f"{self._where}: reading failed ({error}). Reconnect the board and start again.",
                FaultKind.HEADSET,
            ) from error
        now_s = time.monotonic()
        if self._samples_left is not None:
            self._samples_left -= data.shape[1]
        motion_g = data[self._motion_rows].T
        if len(fresh_g := motion_g[motion_g.any(axis=1)]):  # all zeros stand for no reading
            self._acceleration_g = tuple(fresh_g[-1].tolist())
        samples_uv = np.ascontiguousarray(data[self._rows].T, dtype=np.float32)
        mended = self._stream.feed(samples_uv, data[self._counter_row].tolist(), now_s)
        return Chunk(
            mended.samples_uv,
            now_s - POLL_S,  # the wait for the next poll counts against the deadline
            mended.after_gap,
            acceleration_g=self._acceleration_g,
            made_up=mended.made_up,
        )

    def _begin(self) -> None:
        """Starts a file, or drops the stale samples that a board has sent since it was opened."""
        if self._samples_left is None:
            self._shim.get_board_data()
        else:
            self._shim.start_stream()
        self._reading = True

    def close(self) -> None:
        _release(self._shim)


def open_brainflow(spec: str, electrodes: Sequence[str] | None = None) -> Source:
    """Connect to `BOARD[:PORT]` or `playback-MASTER:FILE`. This can block for seconds."""
    where = f"brainflow:{spec}"
    brainflow = _load()
    board, _, port = spec.partition(":")
    board = board.strip().lower().replace("_", "-")
    name, board_id = _find_board(brainflow, board.removeprefix(_PLAYBACK), where)
    layout = brainflow.BoardShim.get_board_descr(board_id)
    rows = _eeg_rows(name, layout, electrodes, where)

    params = brainflow.BrainFlowInputParams()
    file_samples = None
    if board.startswith(_PLAYBACK):
        file_samples = _count_samples(port, layout["num_rows"], where)
        params.file, params.master_board = port, board_id
        board_id = brainflow.BoardIds.PLAYBACK_FILE_BOARD.value
    elif name in _NEED_PORT and not port:
        raise InputError(f"{where}: names no serial port. Use brainflow:{name}:/dev/ttyUSB0.")
    else:
        params.serial_port = port

    shim = brainflow.BoardShim(board_id, params)
    with contextlib.ExitStack() as on_failure:
        on_failure.callback(_release, shim)
        try:
            shim.prepare_session()
            if file_samples is None:
                _set_up_emg(
                    shim,
                    name,
                    [layout["eeg_channels"].index(rows[each]) for each in rows if is_emg(each)],
                )
                shim.start_stream()  # some boards block here, so not in the event loop
        except brainflow.BrainFlowError as error:
            raise FaultError(
                f"{where}: cannot connect ({error}). Check the port, that the board is on "
                "and charged, and that no other program is using it.",
                FaultKind.HEADSET,
            ) from error
        on_failure.pop_all()
    return _Board(shim, where, name, layout, rows, file_samples)


def _set_up_emg(shim: Any, board: str, inputs: Sequence[int]) -> None:
    """Only a Cyton's inputs are set by command. A Ganglion has a switch for each."""
    if board.startswith("cyton") and inputs:
        from .cyton_link import emg_command

        for index in inputs:
            shim.config_board(emg_command(index))


def describe_board(wanted: str) -> dict[str, Any]:
    """Which rows of a board's data are what. No board is opened."""
    brainflow = _load()
    _, board_id = _find_board(brainflow, wanted, "--board")
    return dict(brainflow.BoardShim.get_board_descr(board_id))


def _load() -> Any:
    """BrainFlow's board module, with its native library loaded and its log off."""
    require_extra("brainflow", "brainflow")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "pkg_resources is deprecated")  # on Python 3.11
            from brainflow import board_shim

            board_shim.BoardShim.disable_board_logger()
    except ImportError as error:
        raise InputError(
            f"BrainFlow is installed but lacks a module ({error}): "
            'in a Volition checkout, run pip install ".[brainflow]"'
        ) from error
    except OSError as error:
        raise FaultError(
            f"BrainFlow's native library will not load ({error}). Its package has none for a "
            "Raspberry Pi: use cyton:PORT for a Cyton, or build BrainFlow from source there.",
            FaultKind.SETUP,
        ) from error
    return board_shim


def _find_board(brainflow: Any, wanted: str, where: str) -> tuple[str, int]:
    """The name and id of the board with this name or id."""
    boards = {
        name.lower().removesuffix("_board").replace("_", "-"): board.value
        for name, board in brainflow.BoardIds.__members__.items()
    }
    remedies = {
        "streaming": "the streaming board takes samples from anyone on the network, so it is "
        "refused. Connect the board itself",
        "playback-file": "playback needs the board that recorded. Use playback-BOARD:FILE",
    }
    del boards["no"]  # NO_BOARD
    for name, board_id in boards.items():
        if wanted.removesuffix("-board") in (name, str(board_id)):
            if name in remedies:
                raise InputError(f"{where}: {remedies[name]}.")
            return name, board_id
    known = ", ".join(sorted(boards.keys() - remedies.keys()))
    raise InputError(f"{where}: no board {wanted!r}. Use one of {known}.")


def _eeg_rows(
    name: str, layout: dict[str, Any], electrodes: Sequence[str] | None, where: str
) -> dict[str, int]:
    """The row of BrainFlow's data that holds each electrode in use."""
    inputs = layout.get("eeg_channels", [])
    if not inputs:
        raise InputError(f"{where}: this board has no EEG inputs. Use one that has.")
    if electrodes is None:
        if name.startswith(_OPENBCI) or "eeg_names" not in layout:
            raise InputError(
                f"{where}: this board cannot tell where its electrodes are. "
                + naming_remedy([len(inputs)])
            )
        electrodes = layout["eeg_names"].split(",")
    named = name_inputs(electrodes, [len(inputs)], where)
    return {label: inputs[index] for label, index in named.items()}


def _count_samples(path: str, columns: int, where: str) -> int:
    """Check every line, since BrainFlow would pass over a bad one in silence."""
    count = 0
    try:
        with open(path, "rb") as file:
            for count, line in enumerate(iter(lambda: file.readline(65536), b""), start=1):
                if len([float(cell) for cell in line.replace(b",", b"\t").split(b"\t")]) != columns:
                    raise ValueError(count)
    except OSError as error:
        raise InputError(
            f"{where}: cannot read the file ({error.strerror}). Use playback-BOARD:FILE."
        ) from error
    except ValueError:
        raise InputError(
            f"{where}: line {count} is not {columns} numbers. Use a file that BrainFlow wrote, "
            "and name the board that recorded it."
        ) from None
    if not count:
        raise InputError(f"{where}: the file is empty. Use a file that BrainFlow wrote.")
    return count


def _release(shim: Any) -> None:
    """Stopping fails on an unplugged board, whose reader thread spins until it is released."""
    from brainflow.exit_codes import BrainFlowError

    with contextlib.suppress(BrainFlowError):
        try:
            shim.stop_stream()
        finally:
            shim.release_session()
