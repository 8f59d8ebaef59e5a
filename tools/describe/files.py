"""Describes a file for `inspect`."""

import hashlib
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Floats
from ...models.data.recording import Recording
from ...models.formats.file_hints import Facts
from ...models.formats.read import file_kind, read_whatever, session_recording, with_events
from ...models.training.preflight import preflight
from ...runtime.bundle.format import parse_bundle, read_bundle_bytes
from ...runtime.log.format import SessionLog
from ...runtime.log.tally import Tally
from ...runtime.orders import signing
from ..cli.console import Reply, warn
from ..wording import clock, table
from .models_and_sessions import bundle_figures, bundle_text, tally_text
from .orders import order_figures, order_text


def inspect_file(path: Path, class_spec: str | None, told: Facts) -> Reply:
    kind = file_kind(path)
    if kind == "bundle":
        found = _bundle(path)
    elif kind == "session":
        found = _session(SessionLog(path), class_spec, told)
    else:
        found = _recording(read_whatever(path, told), class_spec)
    return Reply({"kind": kind, **found.figures}, f"{path}: a {kind}\n{found.text}")


def _bundle(path: Path) -> Reply:
    data = read_bundle_bytes(path)
    figures: dict[str, Any] = {"sha256": hashlib.sha256(data).hexdigest(), "signed": False}
    lines = []
    if data.startswith(signing.MAGIC):
        signed = signing.verify(data, str(path))
        figures |= order_figures(signed) | {"signed": True}
        lines = [order_text(signed.order), f"Signed {figures['signed_at']} by key {signed.key}"]
        if not signed.order.bundle:
            return Reply(figures, "\n".join(lines))
    bundle = parse_bundle(data, str(path))
    return Reply(bundle_figures(bundle) | figures, "\n".join([bundle_text(bundle), *lines]))


def _session(session: SessionLog, class_spec: str | None, told: Facts) -> Reply:
    header, tally = session.header, Tally()
    for entry in session.entries():
        tally.add(entry)
    eeg = _recording(with_events(session_recording(session), told), class_spec)
    facts = {
        "started_at": header.started_at,
        "source": header.source,
        "stimulator": header.stimulator,
        "protocol": header.protocol,
    }
    rows = [(key.replace("_", " ").capitalize(), value) for key, value in facts.items()]
    return Reply(
        eeg.figures | facts | tally.figures() | {"dose": header.dose and asdict(header.dose)},
        "\n\n".join((table(rows), tally_text(tally), eeg.text)),
    )


def _recording(recording: Recording, class_spec: str | None) -> Reply:
    trials, warnings = preflight(recording, class_spec or recording.classes)
    warn(warnings)
    std_uv = [_std(column) for column in recording.samples_uv.T]
    figures = {
        "rate_hz": recording.rate_hz,
        "samples": len(recording.samples_uv),
        "duration_s": recording.duration_s,
        "channels": recording.channels,
        "other_channels": recording.other_channels,
        "std_uv": std_uv,
        "events": [asdict(event) for event in recording.events],
        "gaps_s": recording.gaps_s,
        "trials": trials,
        "warnings": warnings,
    }
    labels = Counter(event.label for event in recording.events).most_common(20)
    spread = [value for value in std_uv if value is not None]
    spread_text = f"{min(spread):.1f} to {max(spread):.1f} µV" if spread else ""
    rows = [
        ("EEG", f"{clock(recording.duration_s)} at {recording.rate_hz:g} Hz"),
        ("Channels", f"{len(recording.channels)}: {' '.join(recording.channels) or 'none'}"),
        ("Not EEG", ", ".join(recording.other_channels)),
        ("Spread", spread_text and f"{spread_text}, as unfiltered standard deviations"),
        ("Events", ", ".join(f"{label:.60} ({count})" for label, count in labels) or "none"),
        ("Gaps", str(len(recording.gaps_s) or "")),
        ("Trials", ", ".join(f"{count} {name}" for name, count in (trials or {}).items())),
    ]
    return Reply(figures, table([row for row in rows if row[1]]))


def _std(samples_uv: Floats) -> float | None:
    finite_uv = samples_uv[np.isfinite(samples_uv)]
    return float(finite_uv.std(dtype=np.float64)) if len(finite_uv) else None
