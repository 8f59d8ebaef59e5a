"""Train a prior across many people, for `train --from`.

A prior has been validated on nobody, so it cannot be prescribed as it stands.
"""

from argparse import ArgumentParser, Namespace

from ....files import check_output, write_atomically
from ....models.decoders import DECODERS, find_recipe
from ..console import Reply, warn
from ..options.common import add_output
from ..options.recording import file_facts
from ..options.training import add_cohort_options, model_options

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
    find_recipe(arguments.decoder)
    from ....exporters.model.bundle import build_bundle
    from ....models.data.cohort import find_cohort
    from ....models.parallel import workers
    from ....models.training.pretrain import pretrain
    from ....runtime.bundle.format import MAGIC, bundle_bytes
    from ...describe.models_and_sessions import bundle_figures, bundle_text
    from ...operations.recordings import classes_of, file_warnings, open_cohort

    check_output(arguments.output, replaces=MAGIC)
    files = find_cohort(arguments.folder, arguments.match)
    people = open_cohort(files, arguments.channels, file_facts(arguments))
    everything = [each for recordings in people.values() for each in recordings]
    classes = classes_of(everything, arguments.classes)
    with workers(arguments.jobs, arguments.dask):
        trained = pretrain(people, classes, model_options(arguments, arguments.decoder))
    warn(trained.warnings)
    bundle = build_bundle(trained, [])  # a prior goes to many homes, so it names nobody's files
    write_atomically(arguments.output, bundle_bytes(bundle))
    figures = {
        "bundle": str(arguments.output),
        "people": len(people),
        "recordings": len(everything),
        "warnings": [*trained.warnings, *file_warnings(everything)],
    }
    text = (
        f"Wrote {arguments.output}, from {len(everything)} recordings of {len(people)} people\n"
        f"{bundle_text(bundle)}\nNext: volition train REC --from {arguments.output} -o M.vol"
    )
    return Reply(figures | bundle_figures(bundle), text)
