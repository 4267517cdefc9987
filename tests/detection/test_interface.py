import subprocess
import sys

import numpy as np
import pytest
from support.detection import assert_found_once, config, ends_of, star_field

import streaks
from streaks.simulation import Scene, read_truth


@pytest.fixture(scope="module")
def image():
    scene = star_field((360, 440), seed=2)
    scene.add_streak(50, 60, 300, 170, snr=80)
    scene.add_streak(380, 120, 330, 300, snr=20)
    return scene.render()


def test_streaks_come_strongest_first_with_a_table_and_a_mask(image):
    before = image.copy()
    result = streaks.detect(image)
    assert [streak.snr for streak in result.streaks] == pytest.approx([80, 20], rel=0.15)
    assert result.to_table()["x0"].unit == "pix"
    assert result.mask()[115, 175]
    assert not result.mask()[300, 100]
    assert (result.quality.sky, result.quality.noise) == pytest.approx((1000, 10), rel=0.05)
    stages = result.stages
    rebuilt = stages.background + stages.noise * stages.residual
    assert np.median(np.abs(rebuilt - image)[~stages.masked]) < 0.3
    assert np.array_equal(image, before)


VIEWS = {
    "flipped": (lambda a: a[::-1, ::-1], lambda e: np.array([439, 359] * 2) - e, 1),
    "transposed": (lambda a: a.T, lambda e: e[[1, 0, 3, 2]], 1),
    "cropped": (lambda a: a[23:-20, 31:], lambda e: e - [31, 23] * 2, 1),
    "tiny values": (lambda a: a * np.float32(1e-20), lambda e: e, 1e-20),
    "minute values": (lambda a: a.astype(float) * 1e-200, lambda e: e, 1e-200),
    "huge values": (lambda a: a.astype(float) * 1e60, lambda e: e, 1e60),
    "large offset": (lambda a: a.astype(float) - 1e10, lambda e: e, 1),
    "big-endian": (lambda a: a.astype(">f4"), lambda e: e, 1),
}


@pytest.mark.parametrize("name", VIEWS)
def test_the_answer_does_not_depend_on_how_the_frame_is_stored(image, name):
    change, move, scale = VIEWS[name]
    plain, changed = streaks.detect(image).streaks, streaks.detect(change(image))
    assert_found_once(changed, [move(ends_of(streak)) for streak in plain], within=2.5)
    for before, after in zip(plain, changed.streaks, strict=True):
        assert after.flux / scale == pytest.approx(before.flux, abs=before.flux_err)


def test_the_answer_does_not_depend_on_the_number_of_threads(monkeypatch):
    scene = star_field((1000, 900), stars=500)
    scene.add_streak(100, 100, 700, 500, snr=12)
    answers = []
    for threads in "13":
        monkeypatch.setenv("STREAKS_THREADS", threads)
        answers.append(streaks.detect(scene.render()).streaks)
    assert len(answers[0]) == 1
    assert answers[0] == answers[1]


def test_a_given_psf_is_used(image):
    assert streaks.detect(image, config=config(clutter={"fwhm": 4.2})).quality.fwhm == 4.2


@pytest.mark.parametrize(
    ("pixels", "cause"),
    [
        (np.full((50, 50), 7.0), "constant"),
        (np.full((50, 50), np.nan), "no usable pixels"),
        (np.arange(300.0).reshape(3, 100), "100 x 3"),
    ],
)
def test_a_frame_with_nothing_to_search_says_why(pixels, cause):
    with pytest.raises(streaks.FrameError, match=cause):
        streaks.detect(pixels)


@pytest.mark.parametrize("name", ["faint", "star_field", "empty"])
def test_the_samples_give_their_truth(repository, name):
    path = repository / "fits_samples" / f"{name}.fits"
    assert_found_once(streaks.detect(path), [ends_of(true) for true in read_truth(path)], within=25)


def test_importing_the_package_and_its_command_line_is_light():
    script = "import sys, streaks.cli.main; print({'numpy', 'numba', 'astropy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_settings_and_one_neighbour_may_be_given_by_their_paths(tmp_path):
    for seed in range(2):
        scene = Scene((128, 128), seed=seed)
        scene.add_stars(30, seed=7)
        scene.add_streak(20, 30, 100, 90, snr=30)
        scene.write(tmp_path / f"{seed}.fits")
    (tmp_path / "a.toml").write_text("[clutter]\nfwhm = 3.5\n")
    frame, other = (str(tmp_path / f"{seed}.fits") for seed in range(2))
    assert streaks.detect(frame, config=str(tmp_path / "a.toml")).quality.fwhm == pytest.approx(3.5)
    listed = streaks.detect(frame, neighbours=[other])
    assert "neighbours" in listed.quality.flags
    for alone in other, scene.render():
        assert streaks.detect(frame, neighbours=alone).quality == listed.quality


@pytest.mark.parametrize(
    ("wrong", "expected"),
    [
        ({"frame": {"a": 1}}, "must be a path, an HDU, a CCDData or a 2-D array"),
        ({"config": {"clutter": {"fwhm": 3}}}, "must be a Config or the path of a TOML file"),
        ({"neighbours": 4}, "must be a frame or a list of frames"),
        ({"neighbours": [None]}, "must be a path, an HDU"),
        ({"mask": "mask.fits"}, "mask must be an array"),
        ({"variance": "variance.fits"}, "variance must be an array"),
        ({"wcs": "a.wcs"}, "must be an astropy WCS"),
    ],
)
def test_an_argument_of_the_wrong_kind_says_what_was_expected(wrong, expected):
    with pytest.raises(ValueError, match=expected):
        streaks.detect(**{"frame": Scene((64, 64)).render()} | wrong)
