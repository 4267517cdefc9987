import numpy as np
import pytest
from astropy.io import fits
from support.frames import TAN, image, read_frame, write

from streaks import detect
from streaks.export.masks import write_mask_of
from streaks.export.searched_files import Searched
from streaks.frames.reader import list_images
from streaks.simulation import Scene

PEAK, WHEN, MEAN, SCATTER = np.random.default_rng(0).integers(0, 255, (4, 48, 64), np.uint8)


def rms_file(path, **cards):
    parts = {"MAXPIXEL": PEAK, "MAXFRAME": WHEN, "AVEPIXEL": MEAN, "STDPIXEL": SCATTER}
    cards = {"NFRAMES": 256, "FPS": 25.0} | cards
    return write(path, None, cards, [image(name, data) for name, data in parts.items()])


@pytest.mark.parametrize(
    ("name", "cards", "middle", "camera"),
    [
        ("FF_XX0001_20230213_025908_813_0831488.fits", {}, "02:59:13.933", "XX0001"),
        ("FF_XX0001_20230213_025908_813400_0831488.fits", {"CAMNO": "Y"}, "02:59:13.933", "Y"),
        ("meteor_20230213_025908.fits", {}, "02:59:13.120", ""),
        ("FF_A_20200101_000000_000_0.fits", {"DATE-OBS": "2023-02-13T03:00"}, "03:00:05.120", "A"),
    ],
)
def test_an_rms_file_is_one_frame_with_its_time(tmp_path, name, cards, middle, camera):
    path = rms_file(tmp_path / name, **cards)
    (entry,), frame = list_images(path), read_frame(path)
    assert (entry.info.hdu, entry.info.camera, entry.info.exposure_s) == (1, camera, 10.24)
    assert entry.info.time_mid.isot == f"2023-02-13T{middle}"
    assert (frame.pixels == PEAK).all()
    assert (frame.video_mean == MEAN).all()


def test_an_stvid_cube_is_one_frame_without_its_placeholder_wcs(tmp_path):
    cube = np.array([MEAN, SCATTER, PEAK, WHEN], np.float32)
    cards = TAN | {"NFRAMES": 100, "CRVAL1": 0.0, "CRVAL2": 0.0, "CRRES1": 0.0, "COSPAR": 9999}
    path = write(tmp_path / "a.fits", cube, cards)
    (entry,), frame = list_images(path), read_frame(path)
    assert (entry.info.camera, entry.info.scale_deg, frame.info.wcs) == ("9999", None, None)
    assert (frame.pixels == PEAK).all()
    assert (frame.video_mean == MEAN).all()
    assert len(list_images(write(tmp_path / "four.fits", cube, {"NFRAMES": 4}))) == 4

    # As the first release stored it, with a frame for each plane.
    write_mask_of(
        path, tmp_path / "mask.fits", {(0, plane): Searched([], 1.0) for plane in range(4)}
    )
    assert fits.getdata(tmp_path / "mask.fits").shape == cube.shape


@pytest.mark.parametrize(("cards", "is_timed"), [({"STACKCNT": 1}, True), ({"STACKCNT": 9}, False)])
def test_a_streak_in_a_stack_has_a_place_but_no_rate(tmp_path, cards, is_timed):
    scene = Scene((128, 128))
    scene.add_streak(20, 30, 100, 90, snr=60)
    cards = TAN | {"EXPTIME": 10.0, "MAGZP": 25.0} | cards
    (streak,) = detect(write(tmp_path / "a.fits", scene.render(), cards)).streaks
    assert streak.sky.ra_mid == pytest.approx(150, abs=0.1)
    known = (streak.sky.rate is not None, streak.mag is not None, "combined" not in streak.flags)
    assert known == (is_timed,) * 3
