"""A research measure: estimate a motor score, such as the Fugl-Meyer, from resting EEG.

`fit` learns from your own patients, and tests whether the result beats a guess. SCORES.csv has
the columns patient, recording, affected_side (of the weak limb) and score.
`apply` gives the estimate for new resting recordings. It is no clinical assessment.
"""

from argparse import SUPPRESS, ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from ....errors import require_extra
from ...wording import amount, table
from ..console import ProgressBars, Reply, warn
from ..options.common import add_output, names, number
from ..options.recording import add_file_options, file_facts, recording_files

_FIT = "volition motor-score fit scores.csv -o clinic.json"
_APPLY = "volition motor-score apply clinic.json rest.session --affected-side left"
EXAMPLE = f"{_FIT}\n  {_APPLY}"
_CONNECTIONS_SHOWN = 8


def add_arguments(parser: ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", dest="action", required=True)
    fit = actions.add_parser(
        "fit",
        help="fit and test an estimator",
        description="Fit a motor score to patients' resting EEG, and test it against a guess.",
        epilog=f"example:\n  {_FIT}",
    )
    add = fit.add_argument
    add(
        "table",
        type=Path,
        metavar="SCORES.csv",
        help="with the columns patient, recording, affected_side and score",
    )
    add(
        "--channels",
        type=names,
        metavar="A,B",
        help="electrodes, named as for a weak right limb; default: all that work",
    )
    add(
        "--over-epochs",
        choices=("mean", "maximum"),
        default="mean",
        help="how a recording's epochs are pooled; default: mean",
    )
    add(
        "--permutations",
        type=number(int, 99, 9999),
        default=499,
        metavar="N",
        help="for the test against chance; default: 499",
    )
    add(
        "--seed",
        type=number(int, 0, 2**32),
        default=0,
        metavar="N",
        help="of the permutations; default: 0",
    )
    add_output(fit, "ESTIMATOR.json", "the estimator to write")
    apply = actions.add_parser(
        "apply",
        help="estimate from new recordings",
        description="Estimate a motor score from resting EEG. It is no clinical assessment.",
        epilog=f"example:\n  {_APPLY}",
    )
    add = apply.add_argument
    add("estimator", type=Path, metavar="ESTIMATOR.json", help="from `motor-score fit`")
    add("recordings", type=Path, nargs="+", metavar="REC", help="resting recordings or sessions")
    add(
        "--affected-side",
        choices=("left", "right"),
        required=True,
        help="the side of the weak limb",
    )
    for each in (fit, apply):
        add_file_options(each, events=False)
        each.add_argument(
            "--json", action="store_true", default=SUPPRESS, help="print one JSON object"
        )


def run(arguments: Namespace) -> Reply:
    require_extra("train", "mne", "scipy")
    return _fit(arguments) if arguments.action == "fit" else _apply(arguments)


def _fit(arguments: Namespace) -> Reply:
    from ...operations.motor_score import fit_motor_score

    result = fit_motor_score(
        arguments.table,
        arguments.output,
        channels=arguments.channels,
        over_epochs=arguments.over_epochs,
        permutations=arguments.permutations,
        seed=arguments.seed,
        facts=file_facts(arguments),
        progress=ProgressBars(),
    )
    warn(result.warnings)
    fitted, channels = result.estimator, result.estimator.channels
    found = fitted.validation
    pairs = [f"{each.first}-{each.second}" for each in fitted.connections]
    listed = ", ".join(pairs[:_CONNECTIONS_SHOWN]) or "none was reliable"
    if len(pairs) > _CONNECTIONS_SHOWN:
        listed += f" and {len(pairs) - _CONNECTIONS_SHOWN} more"
    lines = [
        ("Patients", f"{found.patients}, with {found.recordings} recordings"),
        ("Measure", f"{fitted.measure} at {fitted.frequency_hz:g} Hz, {len(channels)} electrodes"),
        ("Connections", listed),
        ("Error on a patient left out", amount(found.error_points, "points")),
        ("Error of guessing the mean", amount(found.guess_error_points, "points")),
    ]
    figures = {
        "significant": fitted.significant,
        "caution": fitted.caution,
        **asdict(found),
        "measure": fitted.measure,
        "frequency_hz": fitted.frequency_hz,
        "channels": channels,
        "connections": pairs,
    }
    return Reply(figures, f"{table(lines)}\n{fitted.caution}\nWrote {arguments.output}.")


def _apply(arguments: Namespace) -> Reply:
    from ...operations.motor_score import estimate_motor_scores

    result = estimate_motor_scores(
        arguments.estimator,
        recording_files(arguments),
        arguments.affected_side,
        progress=ProgressBars(),
    )
    warn(result.warnings)
    estimator = result.estimator
    lines, estimates = [("Recording", "Estimate", "Epochs", "")], []
    for path, found in result.estimates:
        estimates.append({"recording": str(path), **asdict(found)})
        notes = [] if found.significant else ["not significant"]
        notes += [] if found.in_range else ["outside the scores fitted on"]
        lines.append((str(path), amount(found.score, ""), str(found.epochs), "; ".join(notes)))
    return Reply(
        {
            "significant": estimator.significant,
            "caution": estimator.caution,
            "estimates": estimates,
        },
        f"{table(lines)}\n{estimator.caution}",
    )
