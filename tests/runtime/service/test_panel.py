"""The button, light and battery line, on a real service with fake GPIO pins."""

import os
import subprocess
import sys
import time

from fakes.fake_header import Header
from waiting import until

from volition.runtime.device.install import install
from volition.runtime.device.setup import set_up
from volition.runtime.log.format import SessionLog
from volition.runtime.service.panel import Button

BUTTON, LIGHT, BATTERY = 5, 6, 13


def test_a_long_press_starts_any_press_stops_and_a_stuck_button_does_nothing():
    button = Button()

    def press(start_s, held_s, running):
        asked = [button.asks(True, start_s + n / 10, running=running) for n in range(held_s)]
        button.asks(False, start_s + held_s, running=running)
        return [each for each in asked if each]

    assert press(0, 50, running=False) == []  # held since power-on
    assert press(100, 5, running=False) == []
    assert press(200, 50, running=False) == ["start"]
    assert press(300, 1, running=True) == ["stop"]


def test_worn_with_no_screen(device, prescribe, tmp_path):
    set_up(device, {"button_pin": BUTTON, "light_pin": LIGHT, "low_battery_pin": BATTERY})
    assert install(device, prescribe(min_rest_s=1).read_bytes()).accepted
    header = Header(tmp_path / "gpio")

    def hold(pin, low):
        header.set(pin, not low, unwired=True)

    def start():
        while not any(device.running.iterdir()):
            hold(BUTTON, False)
            time.sleep(0.3)
            hold(BUTTON, True)
            # Held until the session is open, since another press would stop one that opens slowly.
            give_up_s = time.monotonic() + 20
            while not any(device.running.iterdir()) and time.monotonic() < give_up_s:
                time.sleep(0.05)
        hold(BUTTON, False)
        until(lambda: header.level(LIGHT) and time.monotonic() - header.edges(LIGHT)[-1][0] > 1)

    def endings():
        paths = sorted(device.sessions.iterdir(), key=os.path.getmtime)
        return [list(SessionLog(path).entries())[-1].stop_reason for path in paths]

    command = [sys.executable, "-m", "volition", "serve", "--root", device.root]
    with subprocess.Popen(command, env=os.environ | header.environment) as service:
        try:
            until(lambda: header.rises(LIGHT))
            start()
            hold(BUTTON, True)
            until(lambda: endings() == ["stopped"])
            start()
            hold(BATTERY, True)
            until(lambda: endings() == ["stopped", "low_battery"])
            rises = header.rises(LIGHT)
            until(lambda: header.rises(LIGHT) > rises + 3)
            refused = subprocess.run([*command[:3], "start", *command[4:]], capture_output=True)
            assert b"battery" in refused.stderr
        finally:
            service.terminate()
    assert not header.level(LIGHT)
