"""Train a prior across many people, for `train --from`.

A prior has been validated on nobody, so it cannot be prescribed as it stands.
"""

from argparse import ArgumentParser, Namespace

from ....models.decoders import DECODERS, find_recipe
from ..console import ProgressBars, Reply, warn
from ..options.common import add_output
from ..options.training import add_cohort_options, cohort_folder, model_options

EXAMPLE = 'volition pretrain people --classes rest=T0,move=T1+T2 --match "*R03.edf" -o prior.vol'


def add_arguments(parser: ArgumentParser) -> None:
    add_cohort_options(parser)
    add = parser.add_argument
    add(
        "--decoder",
        choices=DECODERS,
        default="gru",
        metavar="D",
        help=f"{', '.join(DECODERS)}; default: gru",
    )
    add_output(parser, "PRIOR.vol", "the prior to write")


def run(arguments: Namespace) -> Reply:
    find_recipe(arguments.decoder)  # names a missing extra before anything tries to import it
    from ...describe.models_and_sessions import bundle_figures, bundle_text
    from ...operations.train import pretrain

    found = pretrain(
        cohort_folder(arguments),
        arguments.classes,
        model_options(arguments, arguments.decoder),
        jobs=arguments.jobs,
        dask_address=arguments.dask,
        output=arguments.output,
        progress=ProgressBars(),
    )
    warn(found.warnings)
    figures = {
        "bundle": str(arguments.output),
        "people": found.people,
        "recordings": found.recordings,
        "warnings": found.warnings,
    }
    text = (
        f"Wrote {arguments.output}, from {found.recordings} recordings of {found.people} people\n"
        f"{bundle_text(found.bundle)}\nNext: volition train REC --from {arguments.output} -o M.vol"
    )
    return Reply(figures | bundle_figures(found.bundle), text)
