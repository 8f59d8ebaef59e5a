"""Who may reach the screen, and its limits. Every socket is on loopback."""

import asyncio
import socket

import aiohttp
import pytest
from rigs.screen_rig import client, in_a_loop, put, served, wait_for

from volition.runtime.screen import server
from volition.runtime.screen.access import GUESSES, Pairing

TABLET = "127.0.0.2"


async def refusal(http, rig, **options):
    with pytest.raises(aiohttp.WSServerHandshakeError) as refused:
        await http.ws_connect(f"{rig.origin}/ws", **options)
    return refused.value.status


async def pair(http, rig, code, origin=None):
    headers = {"Origin": origin or rig.origin}
    async with http.post(f"{rig.origin}/pair", json={"code": code}, headers=headers) as reply:
        return reply.status


@in_a_loop
async def test_another_origin_or_host_gets_no_socket(device):
    async with served(device) as rig, client() as http:
        rebound = f"other.example:{rig.port}"
        for options in (
            {},
            {"origin": "null"},
            {"origin": "http://other.example"},
            {"origin": f"http://127.0.0.1:{rig.port + 1}"},
            {"origin": f"http://{rebound}", "headers": {"Host": rebound}},
        ):
            assert await refusal(http, rig, **options) == 403, options
        assert not rig.screen.pages
        for headers, status in (({}, 200), ({"Host": rebound}, 403), ({"Origin": "null"}, 403)):
            async with http.get(f"{rig.origin}/session", headers=headers) as reply:
                assert reply.status == status
                assert "frame-ancestors 'none'" in reply.headers["Content-Security-Policy"]
        async with http.get(f"{rig.origin}/static/..%2Fserver.py") as reply:
            assert reply.status == 404
        async with rig.page() as page:
            await page.until(stage="home", blocked="no_prescription", pairing_code=None)


@in_a_loop
async def test_a_tablet_needs_the_code_once_and_is_never_shown_it(device):
    pairing = Pairing(device.paired_path)
    async with client(TABLET) as tablet:
        async with served(device, pairing) as rig, rig.page() as kiosk:
            assert await refusal(tablet, rig, origin=rig.origin) == 401
            code = (await kiosk.until())["pairing_code"]
            assert await pair(tablet, rig, code, "http://other.example") == 403
            for wrong in ("", "é\ud800", [code]):
                assert await pair(tablet, rig, wrong) == 403
            assert await refusal(tablet, rig, origin=rig.origin) == 401
            assert await pair(tablet, rig, code) == 204
            assert await refusal(tablet, rig, origin="http://other.example") == 403
        async with served(device, Pairing(device.paired_path)) as rig, rig.page(tablet) as page:
            await page.until(stage="home", pairing_code=None)
        async with served(device) as rig:  # the network has been closed again
            assert await refusal(tablet, rig, origin=rig.origin) == 401


@in_a_loop
async def test_wrong_codes_are_counted_across_addresses(device):
    pairing = Pairing(device.paired_path)
    async with served(device, pairing) as rig:
        for number in range(GUESSES):
            async with client(f"127.0.0.{number + 2}") as http:
                assert await pair(http, rig, "wrong") == 403
        async with client("127.0.0.99") as http:
            assert await pair(http, rig, pairing.code) == 429


@in_a_loop
async def test_a_flood_is_dropped_but_its_stop_is_not(device, prescribe):
    put(device, prescribe())
    async with served(device) as rig, rig.page() as page:
        await page.start()
        heeded, heed = [], rig.screen.heed
        rig.screen.heed = lambda *both: (heeded.append(both), heed(*both))
        for text in ("[" * 1000, "7", '{"do": ["x"]}', '{"do": "shown", "tick": []}') * 500:
            await page.line.send_str(text)
        await page.do("stop")
        assert (await page.until(stage="summary"))["summary"]["stop_reason"] == "stopped"
        assert len(heeded) < 1000
        await page.line.send_str(" " * 2 * server.LARGEST_MESSAGE_BYTES)
        await wait_for(lambda: not rig.screen.pages)


@in_a_loop
async def test_pages_are_limited_and_a_silent_one_makes_way(device, monkeypatch):
    monkeypatch.setattr(server, "MOST_PAGES", 1)
    async with served(device) as rig, client() as http, rig.page() as first:
        assert await refusal(http, rig, origin=rig.origin) == 503
        first.alive = False
        await wait_for(lambda: all(page.silent for page in rig.screen.pages))
        async with rig.page() as second:
            await second.until(stage="home")


@in_a_loop
async def test_idle_connections_from_the_network_do_not_keep_the_kiosk_out(device):
    async with served(device, Pairing(device.paired_path)) as rig:
        lines = [
            await asyncio.open_connection("127.0.0.1", rig.port, local_addr=(TABLET, 0))
            for _ in range(server.MOST_CONNECTIONS + 1)
        ]
        assert await asyncio.wait_for(lines[-1][0].read(), 30) == b""
        async with rig.page() as page:
            await page.until(stage="home")
        for _, writer in lines:
            writer.close()


@in_a_loop
async def test_a_page_that_never_reads_holds_up_nothing_and_is_owed_one_view(
    device, prescribe, monkeypatch
):
    sites, make = [], server._Site
    monkeypatch.setattr(server, "_Site", lambda *args: sites.append(make(*args)) or sites[-1])
    put(device, prescribe())
    async with served(device) as rig, rig.page() as page:
        await page.start()
        others = set(rig.screen.pages)
        with socket.socket() as frozen:
            frozen.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            frozen.connect(("127.0.0.1", rig.port))
            frozen.sendall(
                f"GET /ws HTTP/1.1\r\nHost: 127.0.0.1:{rig.port}\r\nOrigin: {rig.origin}\r\n"
                "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
                f"Sec-WebSocket-Key: {'A' * 22}==\r\n\r\n".encode()
            )
            await wait_for(lambda: rig.screen.pages - others)
            tick = page.view["tick"]
            await page.until(lambda view: view["tick"] > tick + 60, phase="free")
            frozen.setblocking(False)
            assert frozen.recv(12) == b"HTTP/1.1 101"
            [site] = sites
            owed = [each.get_write_buffer_size() for each in site.transports.values()]
            assert 0 < max(owed) < 4096
