"""When the tracing task is offered, and which trace counts."""

import pytest
from rigs.screen_rig import in_a_loop, put, served, wait_for

from volition.runtime.core.tracing_task import path_points


async def send_trace(page, off):
    points = [n for x, y in path_points() for n in (x, y + off)]
    await page.do("trace", first=0, points=points[:100])
    await page.do("trace", first=50, points=points[100:], time_ms=4000)


@pytest.mark.parametrize(
    ("first", "areas"),
    [({"do": "alive"}, [0.03]), ({"do": "skip"}, []), ({"do": "answer", "pain": 2}, [])],
    ids=["traced", "skipped", "in pain"],
)
@in_a_loop
async def test_only_the_first_whole_trace_after_therapy_counts(device, prescribe, first, areas):
    put(device, prescribe())
    async with served(device, tracing=True) as rig, rig.page() as page:
        await page.start()
        await send_trace(page, 50)  # out of place
        await page.do("stop")
        assert (await page.until(stage="summary"))["summary"]["tracing"]["refused"] == 0
        await page.line.send_json(first)
        await page.until(lambda view: bool(view["summary"]["tracing"]) == bool(areas))
        await send_trace(page, 30)
        await send_trace(page, 0)
        await page.until(lambda view: not view["summary"]["tracing"])
        await page.do("home")
        await wait_for(lambda: list(device.sessions.iterdir()))
        found = [entry.tracing.area for entry in rig.entries() if entry.tracing]
        assert found == pytest.approx(areas, abs=0.001)
