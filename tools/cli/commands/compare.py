"""Set decoders side by side over a cohort, with 95% intervals over people.

Each is trained on a person's earlier files and scored on the last, or on
those like --test. A name such as gru+prior starts from other people's model.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ....errors import InputError
from ....files import check_output, write_atomically
from ....models.decoders import find_recipe
from ...wording import table
from ..console import Reply, warn
from ..options.common import names
from ..options.recording import file_facts
from ..options.training import add_cohort_options, model_options

if TYPE_CHECKING:
    from ...operations.compare import Entry, Person

EXAMPLE = (
    "volition compare people --classes rest=T0,move=T1+T2 --decoders lda,csp-svm -o plot.png\n"
    '  volition compare people --classes rest=T0,move=T1+T2 --match "*R03.edf" --test "*R11.edf"'
)
_PICTURES = {".png": b"\x89PNG", ".svg": b"<?xml", ".pdf": b"%PDF"}


def add_arguments(parser: ArgumentParser) -> None:
    add_cohort_options(parser)
    add = parser.add_argument
    add(
        "--test",
        action="append",
        default=[],
        metavar="GLOB",
        help="score on files like this; may be repeated; default: each person's last",
    )
    quick = "lda,gaussian,bandpower,csp-svm,timer"
    add(
        "--decoders",
        type=names,
        default=quick,
        metavar="A,B",
        help=f"which to compare; default: {quick}",
    )
    add("-o", "--output", type=Path, metavar="PLOT", help="a plot to write: .png, .svg or .pdf")


def run(arguments: Namespace) -> Reply:
    for name in arguments.decoders:
        find_recipe("lda" if name == "auto" else name.removesuffix("+prior"))
    from ....models.parallel import workers
    from ...operations.compare import compare, rows
    from ...operations.compare_plot import plot_bytes
    from ...operations.recordings import classes_of

    if plot := arguments.output:
        if plot.suffix.lower() not in _PICTURES:
            raise InputError(f"{plot}: the plot's name must end in {', '.join(_PICTURES)}.")
        check_output(plot, replaces=_PICTURES[plot.suffix.lower()])
    people = _people(arguments)
    classes = classes_of([r for each in people for r in each.calibration], arguments.classes)
    with workers(arguments.jobs, arguments.dask):
        results = compare(people, classes, arguments.decoders, model_options(arguments, None))
    refusals = [
        f"{name} on {each.person}: {each.refusal}"
        for name, entries in results.items()
        for each in entries
        if each.refusal
    ]
    if len(refusals) == len(results) * len(people):
        raise InputError(refusals[0])
    warn(refusals)
    if plot:
        write_atomically(plot, plot_bytes(results, plot.suffix[1:].lower()))
    figures = {"results": [_figures(name, entries) for name, entries in results.items()]}
    title = f"Means over {len(people)} people, with 95% intervals"
    return Reply(figures, f"{title}\n{table(rows(results))}")


def _people(arguments: Namespace) -> list["Person"]:
    from ....models.data.cohort import find_cohort
    from ...operations.compare import Person
    from ...operations.recordings import open_cohort

    files = find_cohort(arguments.folder, arguments.match)
    tests = {name: paths[-1:] for name, paths in files.items()}
    if arguments.test:
        tests = find_cohort(arguments.folder, arguments.test)
    earlier = {n: [p for p in paths if p not in tests.get(n, ())] for n, paths in files.items()}
    both = [name for name in earlier if earlier[name] and name in tests]
    if not both:
        raise InputError(
            f"{arguments.folder}: nobody has one file to train on and another to test on. "
            "Check --match and --test."
        )
    warn(
        f"{name} lacks a file to train or to test on" for name in sorted({*files, *tests} - {*both})
    )
    calibration, test = (
        open_cohort({name: paths[name] for name in both}, arguments.channels, file_facts(arguments))
        for paths in (earlier, tests)
    )
    return [Person(name, calibration[name], test[name]) for name in both]


def _figures(decoder: str, entries: list["Entry"]) -> dict[str, Any]:
    from ...operations.compare import MEASURES, estimate

    found = {measure: estimate(entries, measure) for measure in MEASURES}
    return {
        "decoder": decoder,
        **{measure: each and each.mean for measure, each in found.items()},
        "intervals": {measure: each and (each.low, each.high) for measure, each in found.items()},
        "people": [asdict(each) for each in entries],
    }
