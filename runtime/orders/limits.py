"""What a stimulator cannot do with a dose: what is refused, and what the therapist must be told."""

from ...hw.stimulators import Wiring
from ..core.dose import Dose
from ..core.protocols import Protocol


def beyond(wiring: Wiring, dose: Dose) -> list[str]:
    traits, found = wiring.traits, []
    for name, train in dose.trains.items():
        if train.channel > traits.channels:
            found.append(
                f"channel is {train.channel} for {name}, and {wiring.kind} has {traits.channels}"
            )
        if train.current_ma < traits.step_ma:
            found.append(f"{wiring.kind} cannot give less than {traits.step_ma:g} mA, for {name}")
    return found


def check_graded(wiring: Wiring, protocol: Protocol) -> str | None:
    if protocol.graded and not wiring.traits.pulsed:
        return f"{protocol.name} grades the strength, and {wiring.kind} cannot set a current"
    return None


def caveats(wiring: Wiring, dose: Dose) -> list[str]:
    traits = wiring.traits
    if not traits.pulsed:
        dials = "; ".join(
            f"channel {each.channel} to {each.current_ma:g} mA, {each.pulse_width_us} µs, "
            f"{each.frequency_hz:g} Hz"
            for each in dose.trains.values()
        )
        ungated = wiring.kind == "relay" or wiring.heartbeat_pin is None
        stays_on = " It stays on if the computer hangs: the stop switch must also break its lead."
        return [
            f"{wiring.kind} only gates a stimulator, and cannot set or limit its current, nor ramp "
            f"it. Its input must gate by level. Set its dial as prescribed: {dials}."
            + (stays_on if ungated else "")
        ]
    return [
        f"{wiring.kind} works in steps of {traits.step_ma:g} mA, so {each.current_ma:g} mA is "
        f"given as {each.current_ma // traits.step_ma * traits.step_ma:g}."
        for each in dose.trains.values()
        if traits.step_ma and each.current_ma % traits.step_ma
    ]
