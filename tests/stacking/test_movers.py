import numpy as np
import pytest
from scipy import ndimage
from support.series import SIDE, STARTS, series, stack_of

import streaks
from streaks.common.order_statistics import scatter
from streaks.simulation import Scene
from streaks.simulation.optics import Psf
from streaks.stacking import motions, seeds
from streaks.stacking.alignment import resample
from streaks.stacking.pieces import piece
from streaks.stacking.search import find_movers
from streaks.stacking.steady import steady_part


def movers_of(images, starts=STARTS, false_alarms=0.01):
    stack = stack_of(images, starts)
    return stack, list(find_movers(stack, false_alarms))


def rendered(scenes):
    return [scene.render() for scene in scenes]


def middle(line):
    return np.array([line.x0 + line.x1, line.y0 + line.y1]) / 2


@pytest.mark.parametrize("step", [(4, 3), (14, 9)])
def test_an_object_that_no_frame_shows_is_found_placed_and_weighed(step):
    scenes, truths = series(4.2, step=step)
    images = rendered(scenes)
    assert sum(len(streaks.detect(image).streaks) for image in images[:3]) == 0
    stack, (mover,) = movers_of(images)
    assert mover.frames == list(range(8))
    assert mover.snr == pytest.approx(4.2 * 8**0.5, abs=3.5)
    pieces = [piece(stack, mover, k) for k in range(8)]
    for found, truth in zip(pieces, truths, strict=True):
        assert np.hypot(*(middle(found) - middle(truth))) < 4 * found.along0_err < 6
    assert np.nanmean([p.flux for p in pieces]) == pytest.approx(truths[0].flux, rel=0.3)


def test_faint_trails_are_placed_along_themselves_as_well_as_their_errors_say():
    scenes = [Scene((SIDE, SIDE), seed=n) for n in range(8)]
    lanes = np.arange(20, 240, 18)
    truths = [
        [scene.add_streak(15 + 24 * t, y, 39 + 24 * t, y, snr=3.6) for y in lanes]
        for scene, t in zip(scenes, STARTS, strict=True)
    ]
    stack, movers = movers_of(rendered(scenes))
    pieces = [(piece(stack, mover, k), truths[k][0]) for mover in movers for k in mover.frames]
    pulls = [(middle(found) - middle(truth))[0] / found.along0_err for found, truth in pieces]
    assert len(movers) >= 10
    assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.7


def test_an_object_that_crosses_the_border_has_pieces_from_then_on():
    scenes, _ = series([0] * 3 + [6] * 5, origin=(-85, 90), step=(22, 3))
    _, (mover,) = movers_of(rendered(scenes))
    assert mover.frames == list(range(3, 8))


def test_uneven_cadence_a_gap_cloud_and_a_flip_are_taken():
    starts = np.array([0, 1.1, 2.9, 4.0, 11.3, 12.4, 14.0, 15.1])
    scenes, _ = series(5, starts, step=(9, 7))
    images = rendered(scenes)
    images[2] = images[2] + np.random.default_rng(0).normal(0, 25, images[2].shape)  # cloud
    images[4:] = [image[::-1, ::-1].copy() for image in images[4:]]
    stack, (mover,) = movers_of(images, starts)
    assert mover.frames == list(range(8))
    assert stack.depths[2] < 0.5 * stack.depths[1]


@pytest.mark.parametrize(
    ("snrs", "frames"), [([0] * 3 + [7] * 5, range(3, 8)), ([7] * 5 + [0] * 3, range(5))]
)
def test_an_object_that_comes_late_or_goes_early_has_pieces_only_while_it_is_there(snrs, frames):
    _, (mover,) = movers_of(rendered(series(snrs)[0]))
    assert mover.frames == list(frames)


def test_stars_warm_pixels_and_particles_make_no_mover():
    scenes, _ = series(0, drift=6.0)  # at which a warm pixel moves as the slowest objects do
    warm = np.zeros((SIDE, SIDE))
    warm[tuple(np.random.default_rng(1).integers(0, SIDE, (2, 40)))] = 1
    warm = ndimage.gaussian_filter(warm, 0.9) * 150
    for scene in scenes:
        scene.add_cosmic_rays(15)
    assert movers_of([image + warm for image in rendered(scenes)])[1] == []


def test_specks_in_a_row_are_no_trails():
    scenes = series(0)[0][:4]
    for scene, time in zip(scenes, STARTS[:4] + np.array([0.15, 0.85, 0.5, 0.85]), strict=True):
        x, y = 20 + 36 * time, 60 + 16 * time
        scene.add_streak(x, y, x + 0.01, y, snr=14)
    assert movers_of(rendered(scenes), STARTS[:4])[1] == []


def test_noise_gives_about_the_false_alarms_that_were_allowed():
    def count(seed):
        images = [Scene((128, 128), seed=10 * seed + n).render() for n in range(8)]
        return len(movers_of(images, false_alarms=5)[1])

    assert 4 <= sum(map(count, range(8))) <= 50  # of 40: the controls turn some away


def real_series(shared, pattern):
    """A part of each frame, and its time in exposures."""
    frames = [next(iter(streaks.read_frames(p))) for p in sorted(shared.glob(f"frames/{pattern}"))]
    times = np.array([frame.info.time_mid.unix_tai for frame in frames])
    images = [frame.pixels[100:484, 200:584].astype(float) for frame in frames]
    return images, (times - times[0]) / frames[0].info.exposure_s


@pytest.mark.parametrize("pattern", ["arcsat_xo1*", "microobs_hatp32*", "neossat_2021316*"])
def test_a_real_series_has_no_mover(shared, pattern):
    assert movers_of(*real_series(shared, pattern))[1] == []


def test_a_real_series_has_just_the_mover_that_was_added_to_it(shared):
    images, starts = real_series(shared, "st10_tres1_08*")
    for image, start in zip(images, starts, strict=True):
        ends = np.add((90, 150), np.outer([start, start + 1], (12, 5))).ravel()
        window, light = Psf(2.0, 3.0).line(image.shape, tuple(ends))
        noise = scatter(np.diff(image).ravel()) / 2**0.5
        image[window] += 5 * noise * light / np.linalg.norm(light)
    stack, (mover,) = movers_of(images, starts)
    assert middle(piece(stack, mover, 0)) == pytest.approx((96, 152.5), abs=3)


def test_a_frame_of_other_stars_is_left_out():
    images = rendered(series(0)[0][:4])
    images[1] = series(0, seed=5)[0][0].render()
    assert stack_of(images, STARTS[:4]).members == [0, 2, 3]
    assert stack_of(images[:3], STARTS[:3]) is None


def test_the_kernels_agree_with_numpy():
    samples = np.random.default_rng(0).normal(size=(4, 40, 50, 2)).astype(np.float32)
    samples[..., 1] = 1
    matrix, out = np.array([[0.8, 0.1, 3.3], [-0.1, 0.8, 6.2], [0, 0, 1]]), samples[0, :30].copy()
    resample(samples[0], matrix, out)
    x, y, _ = np.tensordot(matrix, [*np.indices((30, 50))[::-1], np.ones((30, 50))], 1)
    plain = ndimage.map_coordinates(samples[0, ..., 0], [y, x], order=1)
    assert out[..., 0] == pytest.approx(plain, abs=1e-4)

    u = (np.arange(7) - 3) / 7  # the samples of a window 10 long
    line = ndimage.map_coordinates(samples[0, ..., 0], [20 + 6 * u, 25 + 8 * u], order=1)
    (window,) = motions.windows(samples[0], np.array([[25.0, 20, 8, 6]]), 1.0)
    assert window == pytest.approx([line.mean(), 1], abs=1e-5)

    lit = samples + np.float32([9, 0])
    rest = np.sort(lit[..., 0], axis=0)[:3].mean(axis=0)
    assert steady_part(lit, np.ones(4), np.zeros(5))[..., 0] == pytest.approx(rest, abs=1e-4)

    view, table = np.ascontiguousarray(samples[0, ..., 0]), np.empty((500, 4))
    found = table[: seeds.scan(view, np.zeros(1), 8.0, 0.9, table)]
    means = np.lib.stride_tricks.sliding_window_view(view, 4, axis=0).mean(axis=-1)
    inner = means[:, 1:-1]
    peaks = inner[(inner > 0.9) & (inner >= np.maximum(means[:, 2:], means[:, :-2]))]
    assert found[:, seeds.LIGHT] == pytest.approx(peaks, abs=1e-5)
