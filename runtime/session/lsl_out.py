"""Publishes a session's markers and decisions as Lab Streaming Layer streams."""

import math
import time
from collections.abc import Sequence
from typing import Any

from ...errors import FaultError, InputError
from ...hw.sources.lsl_inlet import load_pylsl
from ...hw.ticks import TICKS_PER_S
from ..core.decision import Decision, State
from ..log.format import Entry

_BUFFER_S = 10  # past this, liblsl drops the oldest for a reader that has stalled
_DRAIN_S = 0.2
_STATES = list(State)


class Outlets:
    """`NAME-markers` and `NAME-decisions`. liblsl's own threads do the sending."""

    def __init__(self, name: str, classes: Sequence[str]) -> None:
        if not 0 < len(name) <= 100 or not name.isprintable() or "'" in name:
            raise InputError(f"--lsl-out {name!r}: use 1 to 100 printable characters, and no '.")
        self._pylsl = pylsl = load_pylsl()
        self._classes = tuple(classes)
        self._train: int | None = None
        self._zero_s: float | None = None  # the first sample, on LSL's clock
        labels = [*(f"p_{label}" for label in classes), "state", "trigger", "current_ma"]
        markers = self._describe(f"{name}-markers", "Markers", ["marker"], 0, pylsl.cf_string)
        decisions = self._describe(
            f"{name}-decisions", "Control", labels, TICKS_PER_S, pylsl.cf_float32
        )
        states = decisions.desc().append_child("states")
        for state in _STATES:
            states.append_child_value("state", state.value)
        try:
            self._outlets = [
                pylsl.StreamOutlet(info, max_buffered=_BUFFER_S) for info in (markers, decisions)
            ]
        except RuntimeError as error:
            raise FaultError(
                f"--lsl-out {name}: cannot open a network port. Check that the network is up."
            ) from error

    def _describe(self, name: str, kind: str, labels: list[str], rate_hz: int, form: int) -> Any:
        info = self._pylsl.StreamInfo(name, kind, len(labels), rate_hz, form, f"volition:{name}")
        channels = info.desc().append_child("channels")
        for label in labels:
            channels.append_child("channel").append_child_value("label", label)
        return info

    def send(self, entry: Entry) -> None:
        if not self._outlets:
            return
        markers, decisions = self._outlets
        now_s = self._pylsl.local_clock()
        if entry.decisions:
            self._zero_s = now_s - (entry.latency_ms or 0) / 1000 - entry.decisions[-1].time_s

        def stamp(time_s: float) -> float:
            return float(now_s if self._zero_s is None else self._zero_s + time_s)

        for event in entry.events:
            markers.push_sample([f"event:{event.label}"], stamp(event.onset_s))
        for decision in entry.decisions:
            sent = entry.stimulated and decision is entry.decisions[-1]
            decisions.push_sample(self._row(decision, sent), stamp(decision.time_s))
            if decision.trigger:
                markers.push_sample([f"trigger:{decision.trigger}"], stamp(decision.time_s))
        if entry.decisions or entry.stop_reason:
            pulses = entry.decisions[-1].pulses if entry.decisions and entry.stimulated else None
            self._mark_train(pulses.train if pulses else None)
        if entry.stop_reason:
            markers.push_sample([f"stop:{entry.stop_reason}"])

    def _row(self, decision: Decision, sent: bool) -> list[float]:
        return [
            *(decision.probabilities or [math.nan] * len(self._classes)),
            _STATES.index(decision.state),
            self._classes.index(decision.trigger) if decision.trigger else -1,
            decision.pulses.current_ma if sent and decision.pulses else 0,
        ]

    def _mark_train(self, train: int | None) -> None:
        if train != self._train:
            if self._train is not None:
                self._outlets[0].push_sample(["train:off"])
            if train is not None:
                self._outlets[0].push_sample(["train:on"])
            self._train = train

    def close(self) -> None:
        self._mark_train(None)
        if any(outlet.have_consumers() for outlet in self._outlets):
            time.sleep(_DRAIN_S)  # liblsl has no flush, and drops what it has not yet sent
        self._outlets = []
