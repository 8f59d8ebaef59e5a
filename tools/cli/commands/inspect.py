"""Describe a recording, a bundle or a session, and warn of what `train` would refuse."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

from ...wording import table
from ..console import Reply, warn
from ..options.common import CLASSES_HELP
from ..options.recording import add_file_options, file_facts

if TYPE_CHECKING:
    from ...operations.inspect import InspectedBundle, InspectedRecording, InspectedSession

EXAMPLE = "volition inspect S042R03.edf --classes rest=T0,move=T1+T2"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a recording, a bundle or a session"
    )
    parser.add_argument("--classes", metavar="SPEC", help=f"count the trials: {CLASSES_HELP}")
    add_file_options(parser)


def run(arguments: Namespace) -> Reply:
    from ...operations.inspect import InspectedBundle, InspectedSession, inspect

    found = inspect(arguments.file, arguments.classes, file_facts(arguments))
    if isinstance(found, InspectedBundle):
        kind, reply = "bundle", _bundle(found)
    elif isinstance(found, InspectedSession):
        kind, reply = "session", _session(found)
    else:
        kind, reply = "recording", _recording(found)
    return Reply({"kind": kind, **reply.figures}, f"{arguments.file}: a {kind}\n{reply.text}")


def _bundle(found: "InspectedBundle") -> Reply:
    from ...describe.models_and_sessions import bundle_figures, bundle_text
    from ...describe.orders import order_figures, order_text

    figures = bundle_figures(found.bundle) if found.bundle else {}
    lines = [bundle_text(found.bundle)] if found.bundle else []
    figures |= {"warnings": found.bundle.warnings if found.bundle else ()}
    figures |= {"sha256": found.sha256, "signed": False}
    if signed := found.signed:
        figures |= order_figures(signed) | {"signed": True}
        lines += [order_text(signed.order), f"Signed {figures['signed_at']} by key {signed.key}"]
    return Reply(figures, "\n".join(lines))


def _session(found: "InspectedSession") -> Reply:
    from ...describe.faults import remedy, what_went_wrong
    from ...describe.models_and_sessions import strength_left, tally_text

    header, tally = found.header, found.tally
    # The tally already says what was bridged.
    eeg = _recording(replace(found.eeg, recording=replace(found.eeg.recording, made_up=0)))
    facts = {
        "started_at": header.started_at,
        "source": header.source,
        "stimulator": header.stimulator,
        "protocol": header.protocol,
    }
    rows = [(key.replace("_", " ").capitalize(), value) for key, value in facts.items()]
    began, ended = header.therapy.strength, strength_left(header, found.weakened)
    if ended < 1:
        words = f"began at {began:.0%} of the prescribed current, and ended at {ended:.0%}"
        rows.append(("Weaker", words))
    outcome = tally_text(tally)
    if (fault := what_went_wrong(tally.stop_reason, tally.fault)) and not fault.output_may_be_on:
        outcome += "\n{}. {}".format(*remedy(fault.kind)).rstrip()
    figures = eeg.figures | facts | tally.figures()
    figures |= {"dose": header.dose and asdict(header.dose)}
    figures |= {"strength_at_start": began, "strength_at_end": ended}
    parts = [table(rows), outcome, eeg.text]
    if fault and fault.output_may_be_on:  # that line comes before all others
        parts[:2] = outcome, table(rows)
    return Reply(figures, "\n\n".join(parts))


def _recording(found: "InspectedRecording") -> Reply:
    from ...describe.recordings import recording_figures, recording_text

    warn(found.warnings)
    figures = recording_figures(found.recording)
    figures |= {"trials": found.trials, "warnings": found.warnings}
    return Reply(figures, recording_text(found.recording, found.trials))
