"""Times a loop's stages from outside. All that can wait is done after the command has gone."""

from array import array
from collections.abc import Callable
from time import monotonic
from typing import Any

import numpy as np

from ...arrays import Floats
from ...hw.sources.base import Chunk, Source
from ...hw.stimulators.lease import Stimulator
from ...hw.ticks import TICKS_PER_S, tick_end
from ...runtime.core.detector import Detector
from ...runtime.core.step import Step
from ...runtime.core.trigger import REST
from ...runtime.log.format import Entry
from .job import Onset

_ATTEMPT_TICKS = 5 * TICKS_PER_S  # an attempt that has not fired by then is given up


class ScriptedAnswers:
    """Replaces the decoder's output with rest, and then with an attempt until that triggers.

    Simulated EEG means nothing to a real person's model, which might otherwise never stimulate.
    """

    def __init__(self, detector: Detector, rest_ticks: int) -> None:
        classes = detector.classes
        certain = np.eye(len(classes), dtype=np.float32)
        self._attempt = certain[classes.index(detector.attempts[0])]
        self._rest = certain[classes.index(REST)] if REST in classes else 0 * self._attempt
        self._rest_ticks = max(rest_ticks, detector.trigger.rest_ticks + 1)
        self._decoded = 0
        self.answer: Floats = self._rest

    @property
    def attempting(self) -> bool:
        return self.answer is self._attempt

    def advance(self, *, fired: bool) -> None:
        """Call this after each tick that was decoded."""
        over = fired or self._decoded >= self._rest_ticks + _ATTEMPT_TICKS
        self._decoded = 0 if over else self._decoded + 1
        self.answer = self._attempt if self._decoded >= self._rest_ticks else self._rest


class Probes:
    """Attach before the loop is built, and add `watch` to its watchers."""

    def __init__(
        self, step: Step, source: Source, stimulator: Stimulator, script: ScriptedAnswers
    ) -> None:
        self.rows = array("f")  # job.COLUMNS, tick after tick
        self.onsets: list[Onset] = []
        self._script = script
        self._rate_hz = source.rate_hz
        self._received = 0  # samples
        self._arrived_s = self._in_hand_s = self._written_s = 0.0
        self._checks_s = self._filters_s = self._decoder_s = self._command_s = 0.0
        self._row_written_s: float | None = None  # while the last row's after-work goes on
        self._time_step(step)
        self._time_source(source)
        for name in ("renew", "off"):
            _replace(stimulator, name, self._timed_command(getattr(stimulator, name)))

    def watch(self, entry: Entry) -> None:
        before, self._received = self._received, self._received + len(entry.samples_uv)
        if not entry.decisions or self._written_s < self._in_hand_s:
            return
        newest = entry.decisions[-1]
        if self._decoder_s:
            self._script.advance(fired=newest.trigger is not None)
        if newest.trigger and entry.stimulated:
            last_uv = entry.samples_uv[tick_end(newest.tick, self._rate_hz) - before - 1]
            self.onsets.append(Onset(self._in_hand_s, last_uv.tolist()))
        self._row_written_s = self._written_s
        # When ticks have piled up, the oldest of them shows how long the stall was.
        due_s = self._arrived_s - (len(entry.decisions) - 1) / TICKS_PER_S
        row_s = (
            max(0.0, self._in_hand_s - due_s),
            self._written_s - self._in_hand_s,
            self._checks_s,
            self._filters_s,
            self._decoder_s,
            self._command_s,
            monotonic() - self._written_s,
        )
        self.rows.extend([1000 * each for each in row_s])

    def _time_source(self, source: Source) -> None:
        read = source.read

        async def timed_read() -> Chunk | None:
            if self._row_written_s is not None:
                self.rows[-1] = 1000 * (monotonic() - self._row_written_s)
                self._row_written_s = None
            self._checks_s = self._filters_s = self._decoder_s = self._command_s = 0.0
            if (chunk := await read()) is not None:
                self._arrived_s = chunk.arrived_s
            self._in_hand_s = monotonic()
            return chunk

        _replace(source, "read", timed_read)

    def _time_step(self, step: Step) -> None:
        problems, push, decoder = step.window.check.problems, step.window.push, step.decoder
        script = self._script
        assert decoder

        def timed_problems(raw_uv: Floats, *, expect_jumps: bool) -> dict[str, str]:
            start_s = monotonic()
            found = problems(raw_uv, expect_jumps=expect_jumps)
            self._checks_s += monotonic() - start_s
            return found

        def timed_push(raw_uv: Floats) -> None:
            start_s = monotonic()
            push(raw_uv)
            self._filters_s += monotonic() - start_s

        def timed_decoder(window: Floats) -> Floats:
            start_s = monotonic()
            decoder(window)
            self._decoder_s += monotonic() - start_s
            if step.muscle:
                step.muscle.onset = script.attempting
            return script.answer

        _replace(step.window.check, "problems", timed_problems)
        _replace(step.window, "push", timed_push)
        step.decoder = timed_decoder

    def _timed_command(self, command: Callable[..., None]) -> Callable[..., None]:
        def timed(*pulses: Any) -> None:
            start_s = monotonic()
            command(*pulses)
            self._written_s = monotonic()
            self._command_s += self._written_s - start_s

        return timed


def _replace(owner: object, method: str, wrapper: Callable[..., Any]) -> None:
    setattr(owner, method, wrapper)
