"""Set decoders side by side over a cohort, with 95% intervals over people.

Each is trained on a person's earlier files and scored on the last, or on
those like --test. A name such as gru+prior starts from other people's model.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ....models.decoders import find_recipe
from ...wording import table
from ..console import ProgressBars, Reply, warn
from ..options.common import names
from ..options.training import add_cohort_options, cohort_folder, model_options

if TYPE_CHECKING:
    from ...describe.comparison import PersonResult

EXAMPLE = (
    "volition compare people --classes rest=T0,move=T1+T2 --decoders lda,csp-svm -o plot.png\n"
    '  volition compare people --classes rest=T0,move=T1+T2 --match "*R03.edf" --test "*R11.edf"'
)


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
    for name in arguments.decoders:  # names a missing extra before anything tries to import it
        find_recipe("lda" if name == "auto" else name.removesuffix("+prior"))
    from ...describe.comparison import rows
    from ...operations.compare import compare

    found = compare(
        cohort_folder(arguments),
        arguments.classes,
        arguments.decoders,
        model_options(arguments, None),
        test=arguments.test,
        jobs=arguments.jobs,
        dask_address=arguments.dask,
        plot=arguments.output,
        progress=ProgressBars(),
    )
    warn(found.warnings)
    figures = {"results": [_figures(name, entries) for name, entries in found.results.items()]}
    title = f"Means over {found.people} people, with 95% intervals"
    return Reply(figures, f"{title}\n{table(rows(found.results))}")


def _figures(decoder: str, entries: list["PersonResult"]) -> dict[str, Any]:
    from ...describe.comparison import MEASURES, cohort_mean

    found = {measure: cohort_mean(entries, measure) for measure in MEASURES}
    return {
        "decoder": decoder,
        **{measure: each and each.mean for measure, each in found.items()},
        "intervals": {measure: each and (each.low, each.high) for measure, each in found.items()},
        "people": [asdict(each) for each in entries],
    }
