"""The demo's story. It takes the same path as the commands do, through real files."""

from dataclasses import asdict, replace
from pathlib import Path

from ....errors import FaultError, InputError
from ....models.data.classes import parse_classes
from ....models.evaluation.decode import logged_outcomes
from ....models.evaluation.scores import score
from ....models.training.plan import Options
from ....runtime.core.decision import StopReason
from ....runtime.core.tuning import TuneIn
from ....runtime.log.format import SessionLog
from ....runtime.session.request import SessionRequest
from ...describe.models_and_sessions import bundle_figures, bundle_text, tally_text
from ...operations.recordings import RecordingFile
from ...operations.replay import replay
from ...operations.train import train
from ...wording import amount, table
from ..console import ProgressBars, Reply, say
from .run import run_session

PROTOCOL = "wrist-erd"
CALIBRATION_ATTEMPTS = 30
THERAPY_ATTEMPTS = 4
OPENING = TuneIn(rest_s=15)  # a real one rests for a minute
LONGEST_THERAPY_S = 90  # so that it ends even if a visitor pauses it and leaves


def tell_story(folder: Path, *, fast: bool) -> Reply:
    names = ("calibration.session", "demo.vol", "demo.session")
    calibration, model, log = paths = [folder / name for name in names]
    if taken := [path for path in paths if path.exists()]:
        raise InputError(f"{taken[0]}: already exists. Choose another folder.")
    say("Everything here is simulated: the patient, the EEG and the stimulator.\n")

    say(f"1. Calibrate: {CALIBRATION_ATTEMPTS} cues to move the wrist, and as many to keep still.")
    request = SessionRequest(
        None, "sim", calibration, protocol=PROTOCOL, attempts=CALIBRATION_ATTEMPTS, long_rests=False
    )
    tally = run_session(replace(request, calibration=True, fast=True))
    if tally.stop_reason is not StopReason.COMPLETED:
        raise FaultError(f"the calibration did not finish: {tally.fault or tally.stop_reason}.")

    say("2. Train a decoder, and test it on trials that it has not seen.")
    classes = parse_classes(SessionLog(calibration).header.classes or "")
    recordings = [RecordingFile(calibration)]
    bundle = train(recordings, None, Options(), output=model, progress=ProgressBars()).bundle
    say(bundle_text(bundle))

    say("\n3. The next day: tune in to the cap, then a short cued session. Ctrl-C stops it.")
    if not fast:
        say("Open this address in a browser, to see what the patient sees.")
    request = replace(request, bundle=model, output=log, attempts=THERAPY_ATTEMPTS, fast=fast)
    tally = run_session(
        replace(request, duration_s=LONGEST_THERAPY_S, tune_in=OPENING), None if fast else 0
    )
    say(tally_text(tally))
    say("A real session has about a hundred attempts.")

    say("\n4. Replay the session from its log, and see what the patient felt.")
    difference = replay(log, progress=ProgressBars()).difference
    results = logged_outcomes(SessionLog(log), classes)
    felt = [
        (
            f"Attempt at {each.trial.start_s:.0f} s",
            f"stimulated {amount(each.triggers_s[0], 's')} later" if each.triggers_s else "missed",
        )
        for each in results
        if not each.is_rest
    ]
    therapy = score(results)
    felt.append(("At rest", f"fired in {therapy.false_periods} of {therapy.rest_periods} periods"))
    felt.append(("Replay", "differs" if difference else f"all {tally.ticks} decisions the same"))
    figures = {
        "simulated": True,
        "model": bundle_figures(bundle),
        "session": tally.figures(),
        "therapy": asdict(therapy),
        "identical": difference is None,
    }
    return Reply(figures, table(felt), status=1 if difference or tally.fault else 0)
