"""All that must hold before a stimulator is opened, and the only place where one is."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import astuple

from ...errors import InputError
from ...hw.sources.base import is_live
from ...hw.stimulators import Wiring
from ...hw.stimulators.lease import SimStimulator
from ..core.dose import Dose, Train
from ..core.titration import Titration
from ..device.folder import Device
from ..guard.client import Guarded
from ..guard.rules import Limit
from ..orders.limits import beyond
from .request import SessionRequest


def check_pairing(request: SessionRequest, wiring: Wiring) -> None:
    """Refuses a real stimulator with anything but a device's limits and a person's own EEG."""
    if wiring.traits and wiring.kind == "sim":
        return
    real = f"{wiring.stimulator} is a real stimulator, so"
    if request.device is None:
        raise InputError(f"{real} it needs a signed bundle, and --root for the device's limits.")
    if request.fast:
        raise InputError(f"{real} it never goes with --fast.")
    if not is_live(request.source) and not request.no_patient:
        raise InputError(
            f"{real} a recording or a simulation may drive it only with nobody connected. "
            "If that is so, use `run` with --no-patient."
        )
    check_arming(wiring, person=is_live(request.source))


def has_stop_switch(wiring: Wiring) -> bool:
    own = wiring.kind != "sim" and wiring.traits.reports_stop
    return own or wiring.stop_switch_pin is not None


def check_arming(wiring: Wiring, *, person: bool) -> None:
    """A person is stimulated only with a physical stop in reach."""
    if person and wiring.kind != "sim" and not has_stop_switch(wiring):
        raise InputError(
            f"{wiring.kind} reports no stop switch of its own, so it arms only with one on GPIO. "
            "Wire one as docs/guide/wiring.md shows, and name it with "
            "`volition setup --stop-switch PIN`."
        )


def titration_within_limits(
    device: Device, wiring: Wiring, channel: int, pulse_width_us: int, frequency_hz: float
) -> Titration:
    """The one way to stimulate with no signed order: by hand, up to the device's own limits."""
    settings, step_ma = device.settings(), max(1.0, wiring.traits.step_ma)
    if not wiring.traits.pulsed:
        raise InputError(
            f"{wiring.kind} cannot set a current. Titrate with the stimulator's own dial."
        )
    if settings.max_current_ma < step_ma or settings.max_duration_s < 0.5:
        raise InputError(
            f"{device.root}: its limits allow no train. See `volition setup --max-current-ma`."
        )
    most_ma, duration_s = settings.max_current_ma // step_ma * step_ma, settings.max_duration_s
    ceiling = Train(
        channel, most_ma, pulse_width_us, frequency_hz, min(2.0, duration_s), 0.3, min_rest_s=2.0
    )
    return Titration(ceiling, step_ma)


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
    limits = [Limit(*astuple(train)) for train in dose.trains.values()]
    guarded = Guarded(wiring, limits, dose.trials_per_session, str(device.root.resolve()))
    with contextlib.closing(guarded):
        guarded.wait_until_ready()
        yield guarded
