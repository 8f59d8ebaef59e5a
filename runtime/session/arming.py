"""Opens a stimulator, once all that must hold before it may be armed does hold."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import astuple

from ...errors import InputError
from ...hw.stimulators import Wiring
from ...hw.stimulators.lease import SimStimulator
from ...tools.cli.console import warn
from ..core.dose import Dose
from ..device.folder import Device
from ..guard.client import Guarded
from ..guard.rules import Limit
from ..orders.limits import beyond, caveats


def check_arming(wiring: Wiring, *, person: bool) -> None:
    """A person is stimulated only with a physical stop in reach."""
    if person and not (wiring.traits.reports_stop or wiring.stop_switch_pin is not None):
        raise InputError(
            f"{wiring.kind} reports no stop switch of its own, so it arms only with one on GPIO. "
            "Wire one as docs/guide/wiring.md shows, "
            "and name it with `volition setup --stop-switch PIN`."
        )


@contextlib.contextmanager
def open_stimulator(
    wiring: Wiring, dose: Dose, device: Device | None, clock: Callable[[], float] | None = None
) -> Iterator[Guarded | SimStimulator]:
    """On a device, even `sim` goes behind the guard, unless time is told by `clock`."""
    if wiring.kind == "sim" and (device is None or clock):
        yield SimStimulator(clock) if clock else SimStimulator()
        return
    assert device
    if excesses := device.settings().excesses(dose) + beyond(wiring, dose):
        raise InputError(f"over the device's limit: {'; '.join(excesses)}.")
    warn(caveats(wiring, dose))
    limits = [Limit(*astuple(train)) for train in dose.trains.values()]
    guarded = Guarded(wiring, limits, dose.trials_per_session, str(device.root.resolve()))
    with contextlib.closing(guarded):
        guarded.wait_until_ready()
        yield guarded
