"""What a therapist should do about a fault. It goes by the fault's kind, never by its words."""

from ...errors import Fault, FaultKind
from ...runtime.core.decision import StopReason

OUTPUT_ON_REMEDY = (
    "Have them switch the stimulator off, take off the pads and check the skin. It should not be "
    "used again until someone has tested it."
)
# A short instruction, and the detail.
REMEDIES = {
    FaultKind.STOP_SWITCH: ("Check the stop switch", "It was pressed, or its lead is loose."),
    FaultKind.PADS: ("Check the pads and their leads", "Replace pads that are dry or worn."),
    FaultKind.STIMULATOR: ("Check the stimulator", "Look at its battery and its cable."),
    FaultKind.HEADSET: ("Check the headset", "It must be charged and on, with its dongle in."),
    FaultKind.RADIO: ("Move the dongle nearer the headset", "Keep it in sight of the cap."),
    FaultKind.SIGNAL: ("Refit the cap", "Go through its fitting with them, the reference too."),
    FaultKind.BATTERY: ("Have the device charged", "It should be charged before each session."),
    FaultKind.PANEL: ("Check the button's wiring", "Run volition doctor on the device."),
    FaultKind.DISK_FULL: ("Make room on the device", "Collect its sessions with volition pull."),
    FaultKind.STORAGE: ("Check the device's storage", "Collect its sessions; the card may fail."),
    FaultKind.UNCHECKED: ("Check the device's prescription", "Run volition status."),
    FaultKind.SETUP: ("Correct the device's settings", "Run volition doctor on the device."),
}
_OTHERWISE = ("Look into the fault", "")
_IMPLIED = {
    StopReason.LOW_BATTERY: Fault(FaultKind.BATTERY, "the battery ran low"),
    StopReason.POOR_SIGNAL: Fault(FaultKind.SIGNAL, "bad signal spoiled too many trials"),
}


def remedy(kind: FaultKind) -> tuple[str, str]:
    return REMEDIES.get(kind, _OTHERWISE)


def what_went_wrong(reason: StopReason, logged: Fault | None) -> Fault | None:
    """A session that a new or withdrawn order ended did as it should, if its output went off."""
    if logged is None:
        return _IMPLIED.get(reason)
    withdrawn = reason is StopReason.WITHDRAWN or logged.kind is FaultKind.WITHDRAWN
    return None if withdrawn and not logged.output_may_be_on else logged
