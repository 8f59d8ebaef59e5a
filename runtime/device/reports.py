"""The patient's reports of strong pain and sore skin, and what lifts the suspension they cause.

A prescription lifts a report only if its signer had seen it: the order names the report, or it
was signed after `status` or `pull` had shown it. Signing and showing are both timed on the
therapist's clock. If the device's own clock casts doubt on those times, only the name will do.
"""

import enum
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..orders.signing import REPORT_NAME, Order
from ..schema import require
from .clock import Moment, local
from .folder import Complaint, Device, PatientReport


@dataclass(frozen=True)
class ShownMark:
    """A workstation's word that it has shown these reports to a therapist."""

    names: tuple[str, ...]
    shown_s: float  # Unix time on that workstation

    def __post_init__(self) -> None:
        require(all(re.fullmatch(REPORT_NAME, name) for name in self.names), "not a report's name")
        require(0 < self.shown_s < 2**33, "the time is out of range")


class Unseen(enum.StrEnum):
    """Why an order's signer may not have seen a report. The values go into the receipt."""

    NOT_SHOWN = "the device has no word that `status` or `pull` has shown it"
    SIGNED_EARLIER = "this prescription was signed before it was shown"
    ORDER_AHEAD = "this prescription is dated ahead of the device's clock"
    SHOWN_TOO_EARLY = "the clocks disagree, and say that it was shown before it was made"
    CLOCK_RESET = "the device's clock has been reset since"
    REFUSED_BEFORE = "this prescription has been refused once, which is final"


def report(device: Device, complaint: Complaint) -> None:
    """Suspends stimulation. Reporting the same again renews the report, which must then be seen."""
    with device.locked() as state:
        name = f"{complaint}-{secrets.token_hex(3)}"
        new = PatientReport(name, complaint, state.clock.wall_s, made=state.clock)
        reports = (*(each for each in state.reports if each.complaint is not complaint), new)
        reason = suspension_reason(reports)
        device.save_urgently(replace(state, reports=reports, suspended=reason, newest=None))


def suspension_reason(reports: Sequence[PatientReport], *others: str) -> str:
    """The patient's reports come first, so that a later suspension does not hide them."""
    return ", and ".join([*(each.complaint.reason for each in reports), *others])


def mark_shown(device: Device, mark: ShownMark) -> None:
    """The first mark stands, so that looking again does not void what was signed in between."""
    with device.locked() as state:
        reports = tuple(
            replace(each, shown_s=mark.shown_s)
            if each.name in mark.names and each.shown_s is None
            else each
            for each in state.reports
        )
        if reports != state.reports:
            device.save(replace(state, reports=reports))


def why_unseen(report: PatientReport, order: Order, now: Moment) -> Unseen | None:
    """None if the order's signer has seen the report."""
    if report.name in order.seen:
        return None
    if report.clock_reset:
        return Unseen.CLOCK_RESET
    if order.signed_s > now.wall_s:
        return Unseen.ORDER_AHEAD
    if report.shown_s is None:
        return Unseen.NOT_SHOWN
    if report.shown_s < _latest_made_s(report, now):
        return Unseen.SHOWN_TOO_EARLY
    return None if order.signed_s > report.shown_s else Unseen.SIGNED_EARLIER


def refusal_text(reports: Sequence[PatientReport], causes: dict[str, Unseen]) -> str:
    """Why the suspension stays, and how to lift it. `causes` are by the report's name."""
    told = [
        f"{each.complaint.reason} at {local(each.at_s)} (report {each.name})"
        + (f", and {causes[each.name]}" if each.name in causes else "")
        for each in reports
    ]
    options = " ".join(f"--seen {each.name}" for each in reports)
    return (
        f"{'; '.join(told)}. Stimulation stays suspended. Speak to the patient; "
        f"then, to lift it, prescribe again with `{options}`."
    )


def _latest_made_s(report: PatientReport, now: Moment) -> float:
    """When the report was made, allowing for a clock that has since been set forward."""
    if report.made is None or report.made.boot != now.boot:
        return report.at_s
    return max(report.at_s, now.wall_s - now.since(report.made))
