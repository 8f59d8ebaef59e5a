"""Train a prior across many people, for `train --from`.

With --physionet it learns from PhysioNet's public motor recordings, and downloads those that DIR
lacks. Give the patient's cap with --like, or with --channels and --rate.

A prior has been validated on nobody, so it cannot be prescribed as it stands.
"""

import os
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ....errors import InputError
from ....models.decoders import DECODERS, find_recipe
from ..console import ProgressBars, Reply, warn
from ..options.common import add_output, number
from ..options.training import add_cohort_options, cohort_folder, model_options

if TYPE_CHECKING:
    from ....models.data.physionet import PhysioNet
    from ....models.training.plan import Options
    from ...operations.recordings import CohortFolder

MIRROR_VARIABLE = "VOLITION_PHYSIONET_MIRROR"
EXAMPLE = """volition pretrain --physionet physionet --people 40 --like calibration.edf -o prior.vol
  volition pretrain people --classes rest=T0,move=T1+T2 --match-rest "*R01.edf" -o prior.vol"""


def add_arguments(parser: ArgumentParser) -> None:
    add_cohort_options(parser, needs_folder=False)
    add = parser.add_argument
    add(
        "--decoder",
        choices=DECODERS,
        default="gru",
        metavar="D",
        help=f"{', '.join(DECODERS)}; default: gru",
    )
    add(
        "--match-rest",
        dest="rest",
        action="append",
        default=[],
        metavar="GLOB",
        help='files like "*R01.edf" are uncued rest; may be repeated',
    )
    add("--like", type=Path, metavar="REC", help="take the electrodes and rate from this recording")
    add = parser.add_argument_group("PhysioNet's recordings, in place of your own").add_argument
    add("--physionet", type=Path, metavar="DIR", help="the folder in which to keep them")
    add("--people", type=number(int, 2, 109), metavar="N", help="how many to use; default: all")
    add("--offline", action="store_true", help="download nothing, and use those that are there")
    add("--mirror", metavar="URL", help=f"download from here; default: ${MIRROR_VARIABLE}")
    add_output(parser, "PRIOR.vol", "the prior to write")


def run(arguments: Namespace) -> Reply:
    find_recipe(arguments.decoder)  # names a missing extra before anything tries to import it
    from ...describe.models_and_sessions import bundle_figures, bundle_text
    from ...operations.train import pretrain

    found = pretrain(
        _cohort(arguments),
        arguments.classes,
        _options(arguments),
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
        "rest_minutes": found.rest_minutes,
        "warnings": found.warnings,
    }
    rest = f", with {found.rest_minutes:.0f} minute(s) of long rest" if found.rest_minutes else ""
    text = (
        f"Wrote {arguments.output}, from {found.recordings} recordings of {found.people} people"
        f"{rest}\n"
        f"{bundle_text(found.bundle)}\nNext: volition train REC --from {arguments.output} -o M.vol"
    )
    return Reply(figures | bundle_figures(found.bundle), text)


def _cohort(arguments: Namespace) -> "CohortFolder | PhysioNet":
    from ....models.data.physionet import PhysioNet

    if (arguments.folder is None) == (arguments.physionet is None):
        raise InputError("name either a folder of your own people, or --physionet DIR.")
    if arguments.folder:
        if arguments.people or arguments.offline or arguments.mirror:
            raise InputError("--people, --offline and --mirror go only with --physionet.")
        return replace(cohort_folder(arguments), rest=arguments.rest)
    if arguments.rest:
        raise InputError("--physionet finds its resting runs by itself. Leave out --match-rest.")
    mirror = arguments.mirror or os.environ.get(MIRROR_VARIABLE) or None
    return PhysioNet(
        arguments.physionet, arguments.people, arguments.match, arguments.offline, mirror
    )


def _options(arguments: Namespace) -> "Options":
    """PhysioNet's files state their own rate, so with them --rate is the cap's."""
    from ....models.data.filter_design import BOARD_RATES_HZ
    from ....models.formats.read import read_recording

    options = model_options(arguments, arguments.decoder)
    rate_hz = arguments.rate if arguments.physionet else None
    if arguments.like:
        like = read_recording(arguments.like)
        like.check_has_eeg()
        options = replace(options, channels=options.channels or like.channels)
        rate_hz = rate_hz or like.rate_hz
    if rate_hz not in (None, *BOARD_RATES_HZ):
        rates = ", ".join(map(str, BOARD_RATES_HZ))
        raise InputError(f"a prior cannot be made for {rate_hz:g} Hz. The rates are {rates}.")
    return replace(options, rate_hz=rate_hz)
