"""Nothing unsigned raises a dose, lifts a suspension, revives an order or resets the day."""

import pytest

from volition.errors import FaultError
from volition.runtime.device import folder
from volition.runtime.device.install import install, rollback
from volition.runtime.device.order_checks import RefusedError, check_use
from volition.runtime.device.permit import permit
from volition.runtime.device.reports import report
from volition.runtime.device.setup import set_up
from volition.runtime.device.status import status
from volition.runtime.orders.signing import verify

pytestmark = pytest.mark.usefixtures("no_probe", "clock")
HOUR_S, DAY_S = 3600, 86400


def why_not(device):
    return status(device)["why_not"] or ""


def give(device, trains=100, misses=0):
    with permit(device) as given:
        given.trains_given, given.misses = trains, misses
    return given.dose.trials_per_session


@pytest.mark.parametrize(
    "less",
    [{"current_ma": 10.0}, {"min_rest_s": 9.0}, {"sessions": 1}, {"ramp_s": 1.0}, {"channel": 2}],
)
def test_a_refused_lower_dose_suspends_the_old_one(device, order, put, less):
    active = put(first := order())
    receipt = install(device, order(bundle=b"broken", **less))
    assert (receipt.outcome, receipt.active_sha256) == ("refused", active)
    assert "old dose is suspended" in receipt.message
    assert not install(device, first).accepted
    with pytest.raises(RefusedError, match="suspended"):
        give(device)
    put(order())
    assert give(device) == 100


def test_only_a_later_prescription_lifts_a_suspension(device, order, put, clock, other_key):
    set_up(device, {}, trust=[other_key[1]])
    put(order())
    put(active := order())
    unsent = order()
    put(order(stop=True, key=other_key[0]))
    clock.wait(60)
    set_up(device, {}, revoke=[other_key[1]])
    assert not install(device, active).accepted
    assert not install(device, unsent).accepted
    assert rollback(device).accepted
    with pytest.raises(RefusedError, match="suspended"), permit(device, verify(unsent, "x")):
        pass
    put(order())
    assert not why_not(device)


def test_the_devices_own_suspension_outlasts_a_resent_file(device, order, put):
    put(data := order())
    report(device, folder.Complaint.SKIN)
    assert not install(device, data).accepted
    assert "sore skin" in why_not(device)


def test_a_revoked_key_cannot_outrank_later_orders(device, order, put, clock, other_key):
    set_up(device, {}, trust=[other_key[1]])
    put(order(stop=True, key=other_key[0], age_s=-900 * DAY_S))
    assert "older than" in install(device, order()).message
    set_up(device, {}, revoke=[other_key[1]])
    clock.wait(1)
    put(order())
    assert not why_not(device)


def test_a_suspension_is_kept_on_a_full_disk(device, order, put, monkeypatch):
    put(order())
    write, files = folder.write_atomically, len(list(device.root.iterdir()))

    def full(path, data, **options):
        if len(list(device.root.iterdir())) >= files:  # until something is deleted
            raise FaultError("No space left on device")
        write(path, data, **options)

    monkeypatch.setattr(folder, "write_atomically", full)
    put(order(stop=True))
    assert "suspended" in why_not(device)


def test_rollback_goes_back_and_stays_there(device, order, put):
    first = put(order(current_ma=10.0))
    assert "no earlier bundle" in rollback(device).message
    put(second := order())
    assert rollback(device).active_sha256 == first
    assert install(device, second).active_sha256 == first
    with pytest.raises(RefusedError, match="rolled back"), permit(device, verify(second, "x")):
        pass


@pytest.mark.parametrize(
    ("earlier", "words"),
    [
        ({"current_ma": 20.0}, "raise the dose"),
        ({"min_rest_s": 2.0}, "raise the dose"),
        ({"sessions": 3}, "raise the dose"),
        ({"muscle": "quadriceps"}, "raise the dose"),
        ({"days": 1}, "expired"),
    ],
)
def test_rollback_is_refused(device, order, put, clock, earlier, words):
    put(order(**earlier))
    active = put(order(muscle="wrist extensors"))
    clock.wait(2 * DAY_S)
    receipt = rollback(device)
    assert words in receipt.message
    assert receipt.active_sha256 == active


def test_rollback_checks_the_key_again(device, order, put, other_key):
    set_up(device, {}, trust=[other_key[1]])
    put(order(key=other_key[0]))
    put(order())
    set_up(device, {}, revoke=[other_key[1]])
    assert "revoked" in rollback(device).message


def test_rollback_does_not_prolong_therapy(device, order, put, clock):
    put(order(days=60))
    put(order(days=1))
    assert rollback(device).accepted
    clock.wait(2 * DAY_S)
    assert "expired" in why_not(device)


def test_nothing_becomes_active_in_a_session(device, order, put):
    put(order())
    active = put(order())
    with permit(device) as given:
        assert "session is running" in rollback(device).message
        assert install(device, order(current_ma=20.0)).outcome == "pending"
        check_use(given.signed, device, device.state())
        lower = put(order(current_ma=10.0))
        with pytest.raises(RefusedError, match="less stimulation"):
            check_use(given.signed, device, device.state())
        assert status(device)["active_sha256"] == active
    assert status(device)["active_sha256"] == lower


def test_a_lowered_limit_applies_to_the_active_bundle(device, order, put):
    put(order())
    set_up(device, {"max_current_ma": 17.0})
    assert "over the device's limit" in why_not(device)


def test_a_fault_leaves_only_the_remainder(device, order, put, clock):
    put(order(sessions=1))
    give(device, 30)
    with pytest.raises(RefusedError, match="resting"):
        give(device)
    clock.wait(10)
    assert give(device, 70) == 70
    assert "today's dose" in why_not(device)


@pytest.mark.parametrize(
    "event",
    [
        lambda clock: clock.jump(2 * DAY_S),
        lambda clock: clock.jump(-2 * DAY_S),
        lambda clock: (clock.jump(-2 * DAY_S), clock.reboot()),
        lambda clock: clock.reboot(),
        lambda clock: clock.move_to_zone(11.5),  # where midnight has just passed
    ],
    ids=["forward", "back", "back and reboot", "reboot", "zone"],
)
def test_only_midnight_resets_the_dose(device, order, put, clock, event):
    put(order(sessions=1))
    give(device)
    clock.wait(HOUR_S)
    event(clock)
    put(order(sessions=1))
    assert "today's dose" in why_not(device)
    clock.wait(DAY_S)
    assert give(device) == 100


def test_a_clock_set_back_revives_nothing(device, order, put, clock):
    clock.wait(HOUR_S)
    put(data := order(days=1))
    clock.wait(2 * DAY_S)
    assert "expired" in install(device, data).message
    clock.jump(-3 * DAY_S)
    clock.reboot()
    assert "expired" in why_not(device)
    set_up(device, {}, reset_clock=True)
    assert not install(device, data).accepted
    assert "suspended" in why_not(device)


def test_a_wrong_future_date_can_be_forgotten(device, order, put, clock):
    put(order())
    clock.jump(900 * DAY_S)
    assert "expired" in why_not(device)
    clock.jump(-900 * DAY_S)
    set_up(device, {}, reset_clock=True)
    clock.wait(1)
    put(order())
    assert not why_not(device)


def test_a_lost_state_is_never_made_afresh(device):
    device.state_path.unlink()
    with pytest.raises(FaultError, match="lost or damaged"):
        set_up(device, {})
