"""Each search kernel against a plain NumPy version."""

from types import SimpleNamespace

import numpy as np
import pytest

from streaks.clutter.filtering import filter_with_psf
from streaks.search import pyramid
from streaks.search.exact import bins_along, fit_segment
from streaks.search.segment import Segment
from streaks.search.spread import measure_spread, white_rms
from streaks.search.strip import cut_strip, mark
from streaks.simulation import Scene

SEGMENTS = [
    Segment(40.3, 30.7, 0.3, 25.0, 1.3),
    Segment(35.0, 33.0, np.pi / 2, 50.0, 2.0),
    Segment(5.2, 50.1, 2.4, 30.0, 0.7),
    Segment(41.1, 29.4, -1.2, 28.0, 1.5, bend=0.002),
]


def staircase(level, shift):
    """The column offset of each row of a window."""
    if level == 0:
        return np.array([0])
    lead = (shift + level % 2) // 2
    return np.concatenate([staircase(level - 1, lead), lead + staircase(level - 1, shift - lead)])


def plain_hits(image, ceiling, top, threshold):
    height, width = image.shape
    rounded = np.rint(np.clip(image, -ceiling, ceiling) * pyramid.COUNTS) / pyramid.COUNTS
    padded = np.pad(rounded, ((0, 2**top), (0, 0)))
    hits = {}
    for level in range(pyramid.FIRST_LEVEL, top + 1):
        size = 2**level
        for row in range(0, height - 3 * size // 4 + 1, size // 2):
            for shift in range(max(-size, 1 - width), min(size, width - 1) + 1):
                columns = np.arange(max(-shift, 0), width - max(shift, 0))
                sums = padded[row + np.arange(size), columns[:, None] + staircase(level, shift)]
                score = sums.sum(axis=1) / np.sqrt(size)
                around = np.pad(score, 1, mode="edge")
                is_hit = (score > threshold) & (score >= np.maximum(around[:-2], around[2:]))
                for column, value in zip(columns[is_hit], score[is_hit], strict=True):
                    hits[level, row, column, shift] = value
    return hits


@pytest.mark.parametrize("shape", [(64, 50), (53, 70), (100, 19)])
@pytest.mark.parametrize("across", [False, True])
def test_the_recursion_gives_every_window_of_the_plain_sums(shape, across):
    image = np.random.default_rng(1).standard_normal(shape, np.float32)
    top, hits = 6, np.empty((50_000, 5))
    spreads = np.sqrt(2.0 ** np.arange(top + 1))[:, None] * np.ones(2 * 2**top + 1)
    counts = pyramid.as_counts(image, 2.0, across)
    count = pyramid.scan_windows(counts, np.zeros(top + 1), spreads, 1.7, hits)
    found = {tuple(hit[:4].astype(int).tolist()): hit[4] for hit in hits[:count]}
    expected = plain_hits(image.T if across else image, 2.0, top, 1.7)
    assert len(expected) > 300
    assert found == pytest.approx(expected, abs=1e-4)
    for (level, row, column, shift), score in list(expected.items())[::37]:
        total = pyramid.window_sum(image, across, 2.0, level, row, column, shift)
        assert total == pytest.approx(score * np.sqrt(2**level), abs=1e-3)


def test_a_window_that_overflows_is_found_by_its_halves():
    image, top, hits = np.zeros((1024, 40), np.float32), 10, np.empty((50_000, 5))
    image[:, 20] = 5
    spreads = np.sqrt(2.0 ** np.arange(top + 1))[:, None] * np.ones(2 * 2**top + 1)
    counts = pyramid.as_counts(image, 5.0, False)
    count = pyramid.scan_windows(counts, np.zeros(top + 1), spreads, 100.0, hits)
    halves = [hit[1:4].tolist() for hit in hits[:count] if hit[pyramid.LEVEL] == 9]
    assert [0, 20, 0] in halves
    assert [512, 20, 0] in halves


def test_the_staircase_stays_near_its_straight_line():
    for shift in range(-256, 257):
        offsets = staircase(8, shift) - shift * np.arange(256) / 256
        assert np.abs(offsets - offsets.mean()).max() < 1.5


def noise_with_flags():
    rng = np.random.default_rng(2)
    values, flags = rng.standard_normal((64, 80), np.float32), rng.random((64, 80)) < 0.1
    return planes(values, 1 + rng.random((64, 80), np.float32), flags.astype(np.uint8))


def planes(values, variance, flags):
    return SimpleNamespace(values=values, planes=(values, variance, flags, np.empty((0, 4))))


@pytest.mark.parametrize("segment", SEGMENTS)
def test_the_exact_statistic_is_profile_times_pixels(segment):
    residual = noise_with_flags()
    values, variance, flags, _ = residual.planes
    u, v = segment.locate(*np.indices(values.shape)[::-1])
    profile = (
        np.exp(-0.5 * (v / segment.sigma) ** 2) * (flags == 0) * (np.abs(v) < 3.0 * segment.sigma)
    )
    bins = bins_along(residual, segment, -segment.half - 0.01, segment.half - 0.01, 2.5)
    edges = np.append(bins.u - bins.size / 2, bins.u[-1] + bins.size / 2)
    assert bins.signal == pytest.approx(
        np.histogram(u, edges, weights=profile * values / variance)[0], abs=0.03
    )
    assert bins.weight == pytest.approx(
        np.histogram(u, edges, weights=profile**2 / variance)[0], abs=0.02
    )


@pytest.mark.parametrize("segment", SEGMENTS)
def test_strips_hold_the_pixels_beside_a_segment(segment):
    residual = noise_with_flags()
    values, variance, flags, _ = residual.planes
    u, v = segment.locate(*np.indices(values.shape)[::-1])
    strip = cut_strip(residual, segment, 6.0, 0.77)
    chosen = (np.abs(u) <= segment.half) & (flags == 0)
    edges = np.append(strip.v - 0.385, strip.v[-1] + 0.385)
    expected = np.histogram(v[chosen], edges, weights=(values / variance)[chosen].astype(float))[0]
    assert strip.total[0] == pytest.approx(expected, abs=1e-4)

    mark(flags, segment, 3.3, 8)
    near = np.hypot(v, np.maximum(np.abs(u) - segment.half, 0)) <= 3.3
    assert np.array_equal(flags & 8 > 0, near)


def test_the_fit_climbs_to_the_true_line_width_and_bow():
    scene = Scene((300, 300), sky=0, noise=1)
    true = scene.add_streak(30, 40, 270, 220, snr=200, fwhm=4.5, bow=2.0)
    start = Segment.between((100, 95.5, 140, 123.5), 1.3)
    fit = fit_segment(
        planes(scene.render(), np.ones((300, 300), np.float32), np.zeros((300, 300), np.uint8)),
        start,
        shortest=8,
        free_width=True,
    )
    assert fit.snr == pytest.approx(true.snr, rel=0.02)
    assert fit.segment.fwhm == pytest.approx(4.5, rel=0.03)
    assert -fit.segment.bend * fit.segment.half**2 == pytest.approx(2.0, abs=0.2)
    assert fit.segment.ends() == pytest.approx((30, 40, 270, 220), abs=3)


def white_image(seed):
    values = np.random.default_rng(seed).standard_normal((1000, 1000), np.float32)
    return filter_with_psf(values, np.ones_like(values), np.zeros(values.shape, np.uint8), 3.0)


@pytest.mark.parametrize("shift", [0, 5, 8, 16])
def test_windows_vary_on_white_noise_as_theory_says(shift):
    filtered = white_image(3)
    rows, columns = np.arange(0, 480, 16)[:, None, None], np.arange(4, 480)[:, None]
    sums = filtered.values[rows + np.arange(16), columns + staircase(4, shift)].sum(axis=-1)
    theory = white_rms(4, np.array([shift / 16]), filtered.sigma / filtered.step)[0]
    assert sums.std() == pytest.approx(theory, rel=0.035)


def test_the_measured_spread_sees_correlated_noise_and_not_white():
    filtered = white_image(4)
    assert measure_spread(filtered, 4.5).at(200) < 1.03
    filtered.values[:] += 0.4 * np.kron(
        np.random.default_rng(5).normal(size=(20, 20)), np.ones((25, 25))
    )
    assert measure_spread(filtered, 4.5).at(200) > 1.4
