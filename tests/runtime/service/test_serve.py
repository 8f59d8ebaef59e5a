"""The service, as a real process that reports to a socket of the test's."""

import asyncio
import os
import socket
import stat
import subprocess
import sys
import time

import pytest

from volition.errors import FaultError
from volition.runtime.device.admission import Origin
from volition.runtime.device.permit import permit
from volition.runtime.device.status import status
from volition.runtime.service import daemon
from volition.runtime.service.control_socket import ask
from volition.runtime.service.logs import DeviceLogs
from volition.runtime.service.service import Service
from volition.runtime.session.loop import Loop
from volition.runtime.session.request import SessionRequest

pytestmark = pytest.mark.usefixtures("no_probe")


@pytest.fixture
def systemd(tmp_path_factory, monkeypatch):
    path = str(tmp_path_factory.mktemp("sd") / "n")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(path)
        listener.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", path)
        monkeypatch.setenv("WATCHDOG_USEC", "2000000")
        yield listener


def hear(systemd, words):
    deadline_s = time.monotonic() + 60
    while words not in (line := systemd.recv(4096).decode()):
        assert time.monotonic() < deadline_s, words
    return line


@pytest.fixture
def serve(device, systemd):
    started = []

    def start():
        command = [sys.executable, "-m", "volition", "serve", "--root", device.root]
        started.append(subprocess.Popen(command))
        hear(systemd, "READY=1")
        assert hear(systemd, "STATUS=") == "STATUS=disarmed"
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def test_it_starts_disarmed_and_a_suspension_ends_its_session(device, order, put, serve, systemd):
    put(order())
    process = serve()
    hear(systemd, "WATCHDOG=1")
    assert not status(device)["in_session"]
    name = ask(device, "start")["session"]
    hear(systemd, "STATUS=running")
    hear(systemd, "WATCHDOG=1")
    put(order(stop=True))
    assert "suspended" in hear(systemd, "the last session ended")
    ask(device, "stop")
    with pytest.raises(FaultError, match="suspended"):
        ask(device, "start")
    process.terminate()
    hear(systemd, "STOPPING=1")
    assert process.wait() == 0
    assert stat.S_IMODE(os.stat(device.sessions / name).st_mode) == 0o600


def test_the_days_dose_outlasts_a_kill_and_a_restart(device, order, put, serve, monkeypatch):
    monkeypatch.setenv("TZ", f"NOON{time.gmtime().tm_hour - 12:+d}")  # far from midnight
    put(order(sessions=1))
    process = serve()
    name = ask(device, "start")["session"]
    for end in (subprocess.Popen.kill, subprocess.Popen.terminate):
        end(process)
        process.wait()
        process = serve()
        with pytest.raises(FaultError, match="today's dose"):
            ask(device, "start")
    assert (device.sessions / name).exists()
    with pytest.raises(FaultError, match="today's dose"), permit(device):
        pass


def test_a_hung_loop_starves_the_watchdog(device, order, put, systemd, monkeypatch):
    """The loop waits for ever, while the rest of the service stays alive."""
    monkeypatch.setenv("WATCHDOG_USEC", "4")
    monkeypatch.setattr(daemon, "_IDLE_FEED_S", 0.05)
    put(order())

    async def hang(loop, *_):
        while loop.stop_reason is None:
            await asyncio.sleep(0.01)

    monkeypatch.setattr(Loop, "_run", hang)
    systemd.setblocking(False)

    def feeds():
        lines = []
        try:
            while True:
                lines.append(systemd.recv(4096))
        except BlockingIOError:
            return lines.count(b"WATCHDOG=1")

    async def story():
        logs = DeviceLogs(device)
        service = Service(SessionRequest(None, "", device.running, device=device), logs, once=False)
        running = asyncio.create_task(daemon.run(service, logs))
        while not feeds():
            await asyncio.sleep(0.01)
        await service.start(Origin.COMMAND)
        feeds()
        await asyncio.sleep(0.5)
        while_hung = feeds()
        service.quit()
        await running
        return while_hung

    assert asyncio.run(story()) == 0
