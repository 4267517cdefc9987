from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from support.frames import TAN, header, image, write

from streaks.export.earlier import EarlierExport
from streaks.export.masks import write_mask_of, write_masks
from streaks.export.searched_files import Searched, by_file
from streaks.frames.frame import FrameError, FrameInfo
from streaks.frames.reader import list_images
from streaks.measure.footprints import streak_mask
from streaks.measure.streak import Streak
from streaks.simulation import Scene, flaring, flashing
from streaks.tables.rows import frame_row, frames_table, streak_rows, streaks_table

SHAPE, NOISE = (300, 400), 10.0


def simulate(ends=(40, 100, 360, 190), *, beta=None, **options):
    """The pixels, the streak's own light in units of the noise, and the streak."""
    scene = Scene(SHAPE, moffat_beta=beta, seed=3)
    true = scene.add_streak(*ends, **options)
    light = (scene.render(noisy=False) - 1000) / NOISE
    scene.add_stars(60)
    streak = Streak(*ends, 0.2, 0.2, 0.1, true.fwhm, true.snr, true.flux, 1.0, true.bow)
    return scene.render(), light, streak


@pytest.mark.parametrize("beta", [None, 4, 2.5, 1.8])
@pytest.mark.parametrize("peak", [1.5, 30, 3000])
@pytest.mark.parametrize("bow", [0, -8])
def test_the_wings_left_are_under_a_quarter_of_the_noise(beta, peak, bow):
    pixels, light, streak = simulate(beta=beta, peak=peak, bow=bow)
    gradient = np.linspace(0, 20 * NOISE, SHAPE[0])[:, None]
    mask = streak_mask(SHAPE, [streak], NOISE, pixels + gradient)
    assert light[~mask].max() < 0.25
    assert mask.sum() < 3 * (light > 0.25).sum()


@pytest.mark.parametrize("beta", [None, 2.5])
@pytest.mark.parametrize("peak", [1, 3000])
def test_without_pixels_wide_wings_are_assumed(beta, peak):
    _, light, streak = simulate(beta=beta, peak=peak)
    assert light[~streak_mask(SHAPE, [streak], NOISE)].max() < 0.25


@pytest.mark.parametrize("curve", [flashing(25), flaring(100, width=8, boost=50)])
@pytest.mark.parametrize("peak", [1, 40])
def test_the_mask_follows_flashes_and_flares(curve, peak):
    pixels, light, streak = simulate(beta=2.5, peak=peak, light_curve=curve)
    assert light[~streak_mask(SHAPE, [streak], NOISE, pixels)].max() < 0.25


def test_wings_reach_in_from_where_the_streak_has_left():
    pixels, light, streak = simulate((-100, -12, 400, 18), beta=2.5, peak=300)
    inside = replace(streak, x0=100, y0=0, flags=("end0_outside", "end1_outside"))
    assert light[~streak_mask(SHAPE, [inside], NOISE, pixels)].max() < 0.25


def test_a_streak_far_below_the_noise_is_still_masked():
    pixels, _, streak = simulate((20, 50, 380, 50), peak=0.1)
    pixels[:, 100:200] = np.nan
    mask = streak_mask(SHAPE, [streak], NOISE, pixels)
    assert mask[47:54, 20:381].all()
    assert not streak_mask(SHAPE, [], NOISE).any()


def test_the_file_has_the_layout_and_wcs_of_its_source(tmp_path):
    pixels, _, streak = simulate(peak=20)
    sip = TAN | {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 2, "B_ORDER": 2}
    sip |= {"A_2_0": 1e-4}
    extensions = [
        fits.CompImageHDU(pixels, header(sip | {"EXTVER": 1}), name="SCI"),
        image("ERR", np.ones(SHAPE)),
        fits.BinTableHDU.from_columns([fits.Column("x", "E", array=[1.0])], name="CAT"),
        image("SCI", np.stack([pixels, pixels]), {"EXTVER": 2}),
        image("SCI", np.stack([pixels] * 3), {"EXTVER": 3}),
    ]
    source = write(tmp_path / "é.fits", extensions=extensions)
    before = source.read_bytes()
    one = [streak], NOISE
    found = {(1, 0): one, (4, 0): ([], NOISE), (4, 1): one, (5, 0): one}
    found = {place: Searched(*each) for place, each in found.items()}
    write_mask_of(source, tmp_path / "mask.fits", found)

    with fits.open(tmp_path / "mask.fits") as masks, fits.open(source) as frames:
        assert [(hdu.name, hdu.ver) for hdu in masks] == [(hdu.name, hdu.ver) for hdu in frames]
        assert [masks[i].shape for i in (1, 4, 5)] == [frames[i].shape for i in (1, 4, 5)]
        assert masks[1].data.dtype == np.uint8
        assert masks[1].data[145, 200] == masks[5].data[2, 145, 200] == 1
        assert not masks[4].data[0].any()
        assert np.array_equal(masks[4].data[1], streak_mask(SHAPE, [streak], NOISE, pixels))
        positions = [WCS(h).all_pix2world(399, 0, 0) for h in (masks[1].header, header(sip))]
        np.testing.assert_allclose(*positions, atol=1e-9, rtol=0)
    assert all("mask" in entry.skip_reason for entry in list_images(tmp_path / "mask.fits"))
    with pytest.raises(FrameError, match="must not replace"):
        write_mask_of(source, source, found)
    assert source.read_bytes() == before


def test_every_file_of_a_run_gets_its_own_mask(tmp_path):
    pixels, light, streak = simulate(peak=20, bow=6)
    names = ["one/a.fits", "two/a.fits", "two/a.fit", "two/gone.fits"]
    infos = [FrameInfo(file=str(tmp_path / name)) for name in names]
    for name in names[:3]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        write(tmp_path / name, pixels)
    rows = [frame_row(info, status="ok", noise=NOISE) for info in infos]
    rows.append(frame_row(FrameInfo(file=str(tmp_path / "dark.fits")), status="skipped"))
    streaks = streaks_table(streak_rows([streak], infos[0]))

    in_file, earlier = (
        by_file(streaks, frames_table(rows)),
        EarlierExport(tmp_path, "mask", tmp_path / "masks"),
    )
    written, problems = write_masks(in_file, in_file, earlier)
    expected = ["one/a.mask.fits", "two/a.fits.mask.fits", "two/a.fit.mask.fits"]
    assert written == [tmp_path / "masks" / name for name in expected]
    assert light[fits.getdata(written[0]) == 0].max() < 0.25
    assert not fits.getdata(written[1]).any()
    assert ["gone.fits" in problem for problem in problems] == [True]
    assert write_masks({}, {}, earlier) == ([], [])
