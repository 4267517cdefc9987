import numpy as np
import pytest
from astropy.io import fits

import streaks
from streaks.simulation import Observation, Scene


def pixels(seed, *, streak):
    scene = Scene((128, 128), seed=seed)
    if streak:
        scene.add_streak(20, 15, 100, 110, snr=60)
    return scene.render()


def test_every_frame_of_a_file_is_read_searched_and_masked(tmp_path):
    cube = np.array([pixels(1, streak=False), pixels(2, streak=True)])
    primary = fits.PrimaryHDU(header=Observation().header((128, 128)))
    hdus = [primary, fits.ImageHDU(pixels(0, streak=True)), fits.ImageHDU(cube)]
    fits.HDUList(hdus).writeto(path := tmp_path / "a.fits")

    results = [streaks.detect(frame) for frame in streaks.read_frames(path)]
    assert [(r.frame.info.hdu, r.frame.info.plane) for r in results] == [(1, 0), (2, 0), (2, 1)]
    assert [len(result.streaks) for result in results] == [1, 0, 1]

    streaks.write_mask(results, mask := tmp_path / "mask.fits")
    stored = [fits.getdata(mask, 1, memmap=False), *fits.getdata(mask, 2, memmap=False)]
    assert np.array_equal(stored, [result.mask() for result in results])
    streaks.write_mask(results[0], mask)
    assert np.array_equal(fits.getdata(mask, 1, memmap=False), results[0].mask())


def test_an_array_has_no_layout_for_a_fits_mask(tmp_path):
    with pytest.raises(ValueError, match=r"use Result\.mask"):
        streaks.write_mask(streaks.detect(pixels(0, streak=True)), tmp_path / "mask.fits")


def test_a_file_without_an_image_is_an_error(tmp_path):
    fits.PrimaryHDU().writeto(tmp_path / "a.fits")
    with pytest.raises(streaks.FrameError, match="holds no image"):
        next(streaks.read_frames(tmp_path / "a.fits"))
