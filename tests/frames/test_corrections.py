import numpy as np
import pytest
from support.frames import SHAPE, image, read_frame, sky, write

from streaks.frames.frame import FrameError
from streaks.frames.settings import FrameSettings
from streaks.simulation import Scene


def read(tmp_path, data, cards=None, **settings):
    return read_frame(write(tmp_path / "a.fits", data, cards), settings=FrameSettings(**settings))


@pytest.mark.parametrize(
    ("cards", "overscan", "columns"),
    [
        ({"DATASEC": "[21:200,1:150]"}, 0, (20, 200)),
        ({"DATASEC": "[ 200: 21, 150: 1]"}, 0, (20, 200)),
        ({"DATASEC": "[21:200,1:150]", "TRIMSEC": "[1:190,1:150]"}, 0, (20, 190)),
        ({"DATASEC": "[81:200,1:150]"}, 80, (80, 200)),
        # A cut-out, with and without the overscan that the section speaks of.
        ({"DATASEC": "[21:2068,11:4106]"}, 20, (20, 200)),
        ({"DATASEC": "[21:2068,11:4106]"}, 0, None),
        ({"DATASEC": "[900:2068,900:4106]"}, 0, None),
        # One amplifier's section, or a binned frame's, would hide stars.
        ({"DATASEC": "[1:100,1:150]"}, 0, None),
        ({"DATASEC": "[1:100,1:75]"}, 0, None),
        ({"DATASEC": "[1:1,1:1]"}, 0, None),
        ({"DATASEC": "[0:0,0:0]", "TRIMSEC": "N/A"}, 0, None),
    ],
)
def test_sections_cut_overscan_but_not_sky(tmp_path, cards, overscan, columns):
    scene = Scene((150, 200), seed=2)
    scene.add_stars(60)
    data = scene.render()
    data[:, :overscan] = sky(shape=(150, overscan)) - 400
    frame = read(tmp_path, data, cards)
    assert frame.pixels.shape == data.shape
    assert frame.section == (columns and (slice(0, 150), slice(*columns)))
    assert read(tmp_path, data, cards, use_sections=False).section is None


def test_a_line_in_a_wide_margin_does_not_pass_for_stars(tmp_path):
    scene = Scene((150, 200), seed=2)
    scene.add_streak(10, 10, 70, 140, peak=30)
    frame = read(tmp_path, scene.render(), {"DATASEC": "[101:200,1:150]"})
    assert frame.section == (slice(0, 150), slice(100, 200))


@pytest.mark.parametrize(
    ("cards", "clip", "level"),
    [
        ({}, None, None),
        ({}, 4095, 4095),
        ({"SATURATE": 3000}, 4095, 3000),
        ({"SATURATE": 65535}, 4095, 4095),
        ({"SATURATE": 0}, None, None),
        ({"SATURATE": 900}, None, None),
        ({"SATURATA": 5e4, "SATURATB": 4e4}, None, 4e4),
    ],
)
def test_saturation_is_stated_or_seen(tmp_path, cards, clip, level):
    scene = Scene(SHAPE, saturation=clip)
    scene.add_star(30.3, 20.1, peak=2000)
    assert read(tmp_path, scene.render().astype("u2"), cards).saturation == level


def test_coarse_noise_is_not_taken_for_saturation(tmp_path):
    assert read(tmp_path, (sky() / 20).astype("u1")).saturation is None


def test_masters_restore_the_light(tmp_path):
    dark = sky(1).astype("u2")
    flat = np.tile(np.linspace(0.8, 1.2, SHAPE[1], dtype="f4"), (SHAPE[0], 1))
    flat[4, 4] = 0
    bad = (sky(2) > 1025).astype("u1")
    data = sky() * flat + dark
    data[7, 60:64] = 60000
    frame = read(
        tmp_path,
        data,
        {"EXPTIME": 10},
        dark=write(tmp_path / "dark.fits", dark, {"IMAGETYP": "DARK", "EXPTIME": 60}),
        flat=write(tmp_path / "flat.fits", flat * 30000),
        bad_pixels=write(tmp_path / "bad.fits", extensions=[image("BPM", bad)]),
    )
    np.testing.assert_allclose(frame.pixels[8:], sky()[8:], rtol=5e-3)
    assert np.argwhere(np.isnan(frame.pixels)).tolist() == [[4, 4]]
    assert np.count_nonzero(frame.pixels >= frame.saturation) == 4
    assert np.array_equal(frame.mask, bad)
    assert "another EXPTIME" in frame.info.warnings[-1]


def test_each_chip_gets_its_own_dark_and_a_new_dark_is_noticed(tmp_path):
    def chips(name, *levels):
        planes = [image(f"CCD{i}", np.full(SHAPE, v, "u2")) for i, v in enumerate(levels)]
        return write(tmp_path / name, extensions=planes)

    path, settings = chips("a.fits", 10, 10), FrameSettings(dark=chips("dark.fits", 3, 14))
    assert (read_frame(path, 2, settings=settings).pixels == -4).all()
    chips("dark.fits", 3, 5, 0)
    assert (read_frame(path, 2, settings=settings).pixels == 5).all()


@pytest.mark.parametrize(
    ("master", "cause"),
    [(np.ones((9, 8)), "is 8 x 9 pixels, the frame 64 x 48"), (np.zeros(SHAPE), "not above 0")],
)
def test_a_master_that_does_not_fit_is_named(tmp_path, master, cause):
    with pytest.raises(FrameError, match=rf"master flat .*flat\.fits.*{cause}"):
        read(tmp_path, sky(), flat=write(tmp_path / "flat.fits", master))
