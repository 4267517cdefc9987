import numpy as np
import pytest
from support.detection import assert_found_once, config, star_field

import streaks
from streaks.simulation import Scene

ENDS = (128, 90, 134, 160)


def papers_case(seed, ends=ENDS):
    scene = Scene((256, 256), seed=seed, sky=0, noise=1, fwhm=3.5)
    scene.add_streak(*ends, peak=0.9)
    return scene.render()


def test_the_trace_is_the_papers_sum_of_profile_times_pixels():
    image = papers_case(0, (100, 90, 100, 160))
    scan = streaks.fma_scan(image, window=(31, 7), directions=(90, 90), fwhm=3.5)
    column = round(scan.start[0])
    profile = np.tile(np.exp(-4 * np.log(2) * (np.arange(-3, 4) / 3.5) ** 2), (31, 1))
    for n in (15, 100, 130, 240):
        window = image[n - 15 : n + 16, column - 3 : column + 4]
        assert scan.trace[n] == pytest.approx(
            (window * profile).sum() / np.linalg.norm(profile), abs=1e-4
        )
    assert scan.stop == np.flatnonzero(scan.maximum >= scan.threshold)[0]


def test_the_crossings_give_the_ends_to_ten_pixels():
    scans = [
        streaks.fma_scan(papers_case(seed), window=(50, 7), area=(0.3, 0, 0.7, 1), fwhm=3.5)
        for seed in range(12)
    ]
    misses = [(*scan.start, *scan.end) for scan in scans] - np.array(ENDS)
    assert np.sqrt(np.mean(misses[:, 1::2] ** 2)) < 10
    assert np.abs(misses[:, ::2]).max() < 5


def test_it_works_along_the_rows_too():
    down = streaks.fma_scan(papers_case(1), window=(50, 7))
    across = streaks.fma_scan(papers_case(1).T, window=(50, 7), directions=(-10, 10))
    assert across.trace == pytest.approx(down.trace, abs=1e-6)
    assert across.start == pytest.approx(down.start[::-1])


def test_it_does_not_stop_on_noise_or_gaps():
    image = np.random.default_rng(2).standard_normal((256, 256))
    image[100:180] = np.nan
    scan = streaks.fma_scan(image, window=(50, 7))
    assert (scan.stop, scan.start, scan.end) == (None, None, None)
    assert np.isfinite(scan.maximum).all()


def test_wrong_arguments_are_shown():
    with pytest.raises(ValueError, match=r"\[0, 120\]"):
        streaks.fma_scan(np.zeros((50, 50)), window=(20, 5), directions=(0, 120))
    with pytest.raises(ValueError, match=r"\(50,\)"):
        streaks.fma_scan(np.zeros(50), window=(20, 5))


def test_the_ready_configuration_finds_the_papers_case(repository):
    geo = streaks.Config.from_toml(repository / "pipelines/geo.toml")
    assert_found_once(streaks.detect(papers_case(3), config=geo), [ENDS], within=8)


@pytest.mark.parametrize("window", [None, [40, 7]])
def test_area_and_directions_limit_what_is_reported(window):
    scene = star_field(seed=1)
    scene.add_streak(200, 60, 210, 200, snr=15)
    scene.add_streak(40, 60, 50, 200, snr=40)
    scene.add_streak(140, 300, 260, 330, snr=40)
    search = {"area": [0.3, 0, 0.7, 1], "directions": [75, 105], "window": window}
    result = streaks.detect(scene.render(), config=config(search=search))
    assert_found_once(result, [(200, 60, 210, 200)], within=10)
