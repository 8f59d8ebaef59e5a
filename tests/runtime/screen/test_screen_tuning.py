"""Visits that open by tuning in, with a simulated patient."""

from dataclasses import replace

from rigs.screen_rig import change_settings, in_a_loop, put, served

from volition.runtime.bundle.format import bundle_bytes, read_bundle
from volition.runtime.device.history import read_history
from volition.runtime.screen import views

BRISK = "[trial]\nrelax_s = 1\njitter_s = 0\nprepare_s = 0.5\nact_s = 1\nfeedback_s = 0.5\n"


@in_a_loop
async def test_the_opening_counts_for_nothing_and_comes_again_after_a_stop(device, prescribe):
    opening = "[tune_in]\nrest_s = 10\ntrials = 2\n"
    put(device, prescribe(extra=BRISK + opening, protocol="wrist-erd", min_rest_s=1.0))
    async with served(device) as rig, rig.page() as page:
        assert (await page.start())["phase"] == "tuning"
        await page.until(phase="act", practice_left=1, evidence=None)
        begun = await page.until(news="therapy")
        assert [begun[key] for key in ("done", "total", "score", "practice_left")] == [0, 100, 0, 0]
        await page.do("stop")
        summary = (await page.until(stage="summary"))["summary"]
        assert summary["attempts"] == summary["rest_trials"] == 0
        assert read_history(device).days[-1].attempts == 0
        await page.do("home")
        assert (await page.start())["phase"] == "tuning"


@in_a_loop
async def test_a_dead_electrode_is_first_to_be_fixed_and_then_gone_without(
    device, prescribe, sim_bundle, tmp_path, monkeypatch
):
    change_settings(device, source="sim:skill=1,dead=Fz")
    bundle, model = read_bundle(sim_bundle), tmp_path / "spare.vol"
    detector = replace(bundle.detector, spare=(("Fz",),))
    model.write_bytes(bundle_bytes(replace(bundle, detector=detector)))
    put(device, prescribe(model, extra="[tune_in]\nrest_s = 10\n"))
    monkeypatch.setattr(views, "FIX_FIRST_S", 1e9)
    async with served(device) as rig, rig.page() as page:
        await page.begin()
        await page.do("without")
        await page.until(lambda view: view["tick"] > 60, spare=[], signal_ok=False)
        monkeypatch.setattr(views, "FIX_FIRST_S", 0)
        await page.until(spare=["Fz"])
        await page.do("without")
        fitted = await page.until(signal_ok=True, test_blocked=None)
        assert [each["name"] for each in fitted["electrodes"] if each["left_out"]] == ["Fz"]
        await page.do("test")
        await page.until(tested=True, stimulating=False)
        await page.do("start")
        await page.until(phase="free", signal_ok=True)
        assert rig.service.live.left_out == ("Fz",)


@in_a_loop
async def test_without_tuning_in_no_electrode_can_be_spared(device, prescribe, monkeypatch):
    change_settings(device, source="sim:skill=1,dead=Fz")
    put(device, prescribe())
    monkeypatch.setattr(views, "FIX_FIRST_S", 0)
    async with served(device) as rig, rig.page() as page:
        await page.begin()
        await page.until(lambda view: view["tick"] > 20)
        await page.do("without")
        await page.until(lambda view: view["tick"] > 70, spare=[], signal_ok=False)
