import numpy as np
import pytest
from scipy import signal

from volition.models.data.filter_design import ChainSpec, design_chain
from volition.runtime.signal.chain import Filters, resampling_ratio

CHAIN = design_chain(("C3", "C4"), 160, ChainSpec(((8, 13), (13, 30)), 1.0))


def filtered(chain, rate_hz, raw_uv, sizes):
    filters = Filters(chain, rate_hz)
    cuts = np.cumsum(np.resize(sizes, len(raw_uv)))
    blocks = np.split(raw_uv, cuts[cuts < len(raw_uv)])
    return np.concatenate([filters.apply(block) for block in blocks], axis=-1)


@pytest.mark.parametrize("rate_hz", CHAIN.rates_hz)
def test_filters_equal_scipy(rate_hz):
    raw_uv = np.random.default_rng(0).normal(50_000, 20, (2 * int(rate_hz), 2))
    expected = raw_uv - raw_uv[0]
    for each in CHAIN.resamplers:
        if each.source_rate_hz == rate_hz:
            up, down = resampling_ratio(rate_hz, CHAIN.rate_hz)
            expected = signal.upfirdn(each.phases.T.ravel(), expected, up, down, axis=0)[:320]
    expected = [signal.sosfilt(band.sections, expected.T) for band in CHAIN.bands]
    found = filtered(CHAIN, rate_hz, raw_uv, sizes=(12, 13, 125))
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("mains_hz", [50, 60])
@pytest.mark.parametrize(
    ("model_hz", "source_hz"), [(125, 125), (160, 160), (250, 250), (160, 250), (250, 125)]
)
def test_mains_is_rejected_and_the_rhythm_is_kept(model_hz, source_hz, mains_hz):
    chain = design_chain(("C3", "C4"), model_hz, ChainSpec(((8, 30),), 1.0))
    time_s = np.arange(3 * source_hz)[:, None] / source_hz
    raw_uv = 50_000 + 100 * np.sin(2 * np.pi * time_s * [mains_hz, 15])
    settled = filtered(chain, source_hz, raw_uv, sizes=(12, 13))[0, :, chain.settle_samples :]
    mains_uv, rhythm_uv = settled.std(axis=1) * np.sqrt(2)
    assert mains_uv < 0.5
    assert rhythm_uv == pytest.approx(100, rel=0.05)
