"""Movers that do not trail, from pixels to points."""

import numpy as np
import pytest
from scipy import ndimage
from support.series import dot_series, stack_of

from streaks.stacking import motions
from streaks.stacking.dots.points import sightings
from streaks.stacking.mover import is_dot
from streaks.stacking.search import find_movers


def tracks_in(scenes, cycle=10.0, flaws=0):
    """For each mover its sightings by frame, or None if it trails."""
    images = [scene.render() for scene in scenes] + np.broadcast_to(flaws, scenes[0].shape)
    return tracks_of(images, cycle)


def tracks_of(images, cycle):
    stack = stack_of(images, cycle * np.arange(len(images)))
    movers = find_movers(stack, 0.005)
    return [sightings(stack, m) if is_dot(stack, m.motion) else None for m in movers]


def misses(track, truths):
    """Each point's x + iy less that of the mover that it is nearest to."""
    found = np.array([complex(point.x, point.y) for point, _ in track.values()])
    return min((found[:, None] - truths[list(track)]).T, key=np.linalg.norm)


def blemishes(count, sigma, peak, seed=0):
    image = np.zeros((160, 160))
    image[tuple(np.random.default_rng(seed).integers(12, 148, (2, count)))] = 1
    return ndimage.gaussian_filter(image, sigma) * 2 * np.pi * sigma**2 * peak


@pytest.mark.parametrize(
    ("hop", "cycle", "snr"),
    [(1.5 + 1j, 1.2, 12), (1.5 + 1j, 1.2, 600), (12 + 5j, 10, 12), (22 + 20j, 60, 12)],
    ids=["slow", "slow and very bright", "hopping", "jumping"],
)
def test_a_dot_has_its_own_place_and_flux_in_each_frame(hop, cycle, snr):
    scenes, truths = dot_series([(25 + 30j, hop, snr)], cycle=cycle)
    (track,) = tracks_in(scenes, cycle)
    points, groups = zip(*track.values(), strict=True)
    assert groups == (None,) * 6
    assert np.abs(misses(track, truths)).max() < 0.8
    fluxes = [p.flux / scene.truth[0].flux for p, scene in zip(points, scenes, strict=True)]
    assert np.median(fluxes) == pytest.approx(1, abs=0.15)
    assert points[0].trail_length == pytest.approx(abs(hop) / cycle, rel=0.2)


@pytest.mark.parametrize("snr", [4.5, 20])
def test_the_errors_of_the_places_are_true(snr):
    dots = [(20 + 1j * (15 + 15 * n), (6 + n) * np.exp(0.03j * n), snr) for n in range(8)]
    scenes, truths = dot_series(dots, frames=8)
    tracks = tracks_in(scenes)
    pulls = [misses(t, truths) / [point.x_err for point, _ in t.values()] for t in tracks]
    assert 7 <= len(tracks) <= 8
    assert 0.7 < np.sqrt(np.mean(np.abs(np.concatenate(pulls)) ** 2) / 2) < 1.35


def test_a_faint_dot_is_placed_by_a_few_runs_of_frames():
    scenes, truths = dot_series([(30 + 40j, 4 + 3j, 3.8)], frames=12)
    (track,) = tracks_in(scenes)
    assert [group for _, group in track.values()] == [1] * 4 + [2] * 4 + [3] * 4
    assert np.abs(misses(track, truths)).max() < 1.5


def test_a_frame_that_does_not_show_a_bright_dot_has_only_its_predicted_place():
    scenes, truths = dot_series([(25 + 30j, 12 + 5j, [30, 30, 30, 0, 30, 90])])
    (track,) = tracks_in(scenes)
    assert ["predicted" in point.flags for point, _ in track.values()] == [0, 0, 0, 1, 0, 0]
    assert np.abs(misses(track, truths)).max() < 0.8


@pytest.mark.parametrize("trail_fwhm", [1.0, 1.3, 1.7])
def test_between_dots_and_trails_an_object_is_found_once(trail_fwhm):
    scenes, _ = dot_series([(30 + 80j, 1.2 * 3.2 * trail_fwhm, 20)], cycle=1.2)
    assert len(tracks_in(scenes, 1.2)) == 1


def test_a_camera_at_rest_shows_a_close_pair_of_satellites_but_not_its_blemishes():
    dots = [(70 + 80j, 0, 150), (77 + 82j, 0, 60), (40 + 120j, 0.3 + 0.8j, 30)]
    scenes, truths = dot_series(dots, cycle=40, star_hop=14 + 4j)
    flaws = blemishes(8, 0.7, 150, seed=1) + blemishes(8, 0.3, 400, seed=2)
    tracks = tracks_in(scenes, 40, flaws)
    assert [len(track) for track in tracks] == [6] * 3
    assert max(np.abs(misses(track, truths)).max() for track in tracks) < 0.4
    assert tracks[0][0].point.trail_length == pytest.approx(abs(14 + 4j) / 40, rel=0.05)


def test_a_slow_drift_makes_no_movers_even_of_blemishes_that_look_like_stars():
    scenes, _ = dot_series([], cycle=3, star_hop=3 + 0j)
    assert tracks_in(scenes, 3, blemishes(10, 1.3, 100)) == []


@pytest.mark.parametrize("peak", [35, 80], ids=["stars register", "blemishes register"])
def test_nor_does_it_in_frames_that_were_aligned_before_they_were_stored(peak):
    scenes, _ = dot_series([], cycle=3, star_hop=0j)
    warm = blemishes(peak // 2, 1.1, peak)
    images = [scene.render() + np.roll(warm, 3 * n, axis=1) for n, scene in enumerate(scenes)]
    assert tracks_of(images, 3) == []


def test_variable_stars_hot_pixels_and_particles_under_a_dither_make_no_mover():
    flares = [0, 0, 60, 100, 40, 0], [50, 50, 50, 5, 5, 5], [5, 5, 5, 50, 50, 50]
    places = 40 + 40j, 100 + 100j, 108 + 100j
    scenes, _ = dot_series([(at, 0, snr) for at, snr in zip(places, flares, strict=True)], cycle=2)
    for scene in scenes:
        scene.add_cosmic_rays(8)
        scene.add_hot_pixels(40, peak=(2, 200), seed=1)
    assert tracks_in(scenes, 2) == []


def test_a_column_that_flickers_makes_no_mover():
    images = [scene.render() for scene in dot_series([], frames=5, star_hop=0j)[0]]
    for n, image in enumerate(images):
        image[30 + 14 * n : 40 + 14 * n, 80] += 28
    assert tracks_of(images, 10) == []


def test_linking_agrees_with_numpy():
    rng, times = np.random.default_rng(0), np.arange(4.0)
    samples = rng.uniform(2, 4, (4, 40, 40, 2)).astype(np.float32)
    samples[..., 1] = 1
    scene = samples, times, np.full(4, 1e-6), np.ones(4), np.tile((0.0, 1.0), (4, 5, 1)), 1.0
    first, second = (np.c_[np.sort(rng.uniform(12, 28, (9, 2)), 0), np.full(9, 3.0)] for _ in "ab")
    linked = motions.link(scene, np.array([0, 3, 1, 2]), first, second, (0.5, 2.0), 1.0)

    velocity = (second[:, :2] - first[:, None, :2]) / 3
    x, y = np.rint(first[:, None, :2] + velocity * [[[[1]]], [[[2]]]]).astype(int).T
    snr = (6 + samples[[1, 2], y, x, 0].sum(axis=-1).T) / 2
    speed = np.linalg.norm(velocity, axis=-1)
    assert linked[:, 4].any()
    assert linked[:, 4] == pytest.approx((snr * (speed >= 0.5) * (speed < 2)).max(axis=1), abs=1e-4)
