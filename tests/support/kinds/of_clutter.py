"""The kinds of clutter, none of which should be reported."""

import numpy as np
from scipy import ndimage, signal

from streaks.frames.frame import Frame
from streaks.simulation import Scene
from support.kinds.drawing import SIDE, X, Y, across, line, places, smooth, unlisted
from support.kinds.registry import kind


@kind()
def blobs(scene, rng):
    for x, y in places(rng, 9):
        scene.add_galaxy(x, y, peak=rng.uniform(5, 40), radius=4, axis_ratio=0.6, angle_deg=x)
        unlisted(scene, *line(rng, 45, (x + 35, y + 35)), peak=rng.uniform(2, 2.5), fwhm=8)


@kind()
def stars_in_rows(scene, rng):
    for x, y in places(rng, 9):
        ends, peak = line(rng, 16, (x, y)).reshape(2, 2), rng.uniform(4, 30)
        for place in np.linspace(*ends, 4) + rng.normal(0, 0.3, (4, 2)):
            scene.add_star(*place, peak=peak * rng.uniform(0.75, 1.3))


@kind()
def faint_stars(scene, rng):
    scene.add_stars(1200, peak=(0.8, 2.5))
    for x, y in places(rng, 4):
        for place in np.linspace(*line(rng, 60, (x, y)).reshape(2, 2), 5) + rng.uniform(
            -1, 1, (5, 1)
        ):
            scene.add_star(*place, peak=rng.uniform(1.5, 2))


@kind()
def edge_on_galaxies(scene, rng):
    for x, y in places(rng, 4):
        turn, peak = rng.uniform(0, 180), 10 ** rng.uniform(0.7, 1.7)
        scene.add_galaxy(
            x, y, peak=peak, radius=rng.uniform(7, 12), axis_ratio=0.12, angle_deg=turn
        )


@kind()
def cosmic_rays(scene, rng):
    scene.add_cosmic_rays(15, length=(12, 120))


@kind()
def bad_columns(scene, rng):
    column, top = rng.integers(100, 300), rng.integers(60, 200)
    for x in (column, column + 40):
        scene.add_bad_column(x, level=2.5, rows=(top, top + 190))
    scene.add_light(0.8 * np.exp(-0.5 * ((X - 16) / 1.5) ** 2) * (top < Y))


@kind(saturation=30_000, bleed=True)
def bleeding_stars(scene, rng):
    for x in (100, 290):
        scene.add_star(x, rng.uniform(170, 230), peak=10 ** rng.uniform(4.7, 5.3))


@kind()
def tails_of_charge(scene, rng):
    for x, y in places(rng, 4):
        scene.add_star(x, y, peak=rng.uniform(300, 2000))
        unlisted(scene, x, y, x + 60, y, peak=25, light_curve=lambda u: np.exp(-u / 10))


@kind(saturation=60_000)
def spikes(scene, rng):
    turn = rng.uniform(20, 70)
    for x, y, peak in ((130, 140, 2e4), (290, 280, 4e3)):
        scene.add_star(x, y, peak=peak, spikes=4, spike_angle_deg=turn)


@kind()
def slanted_edge(scene, rng):
    distance = across(rng)
    scene.add_light(rng.uniform(2, 8) * (distance > 0) - rng.uniform(2, 8) * (distance > 90))


@kind()
def ghost_ring(scene, rng):
    distance = np.hypot(X - 200, Y - 200) - rng.uniform(60, 130)
    scene.add_light(rng.uniform(2, 20) * np.exp(-(distance**2) / 4))


@kind()
def swell(scene, rng):
    distance = np.abs(across(rng)) - 60
    scene.add_light(rng.uniform(0.16, 0.2) * np.exp(-0.5 * (distance / 6) ** 2))


@kind()
def filaments(scene, rng):
    scene.add_light(1.5 * np.exp(-((smooth(rng, 30) / 0.13) ** 2)))


@kind()
def striations(scene, rng):
    distance = across(rng)
    levels = ndimage.gaussian_filter1d(rng.standard_normal(1200), 1.3)
    scene.add_light(0.45 * np.interp(distance, np.arange(1200) - 600, levels))


@kind()
def walking_noise(scene, rng):
    trail = Scene((41, 41), sky=0, noise=1, fwhm=1.4)
    trail.add_streak(*line(rng, 30, (20, 20)), peak=1)
    warm = np.zeros((SIDE, SIDE))
    warm[tuple(rng.integers(0, SIDE, (2, 50)))] = rng.uniform(0.8, 3, 50)
    scene.add_light(signal.fftconvolve(warm, trail.render(noisy=False), "same"))


@kind(stars=0)
def trailed_stars(scene, rng):
    scene.add_stars(40, peak=(2, 100), trail=tuple(rng.uniform(10, 35, 2)))


@kind(stars=0)
def stars_about_the_pole(scene, rng):
    for dx, dy in rng.uniform(-190, 190, (60, 2)):
        scene.add_star(200 + dx, 200 + dy, peak=2 / rng.random(), trail=(-0.15 * dy, 0.15 * dx))


@kind(stars=0)
def slew(scene, rng):
    turns = np.cumsum(rng.normal(0, 0.02, 100)) + 0.8 * np.sin(np.arange(100) / 12)
    path = 5 * np.cumsum([np.cos(turns), np.sin(turns)], axis=1).T
    for start in rng.uniform((-150, -50), (100, 350), (12, 2)):
        points = np.linspace(path[:-1], path[1:], 10, endpoint=False).reshape(-1, 2) + start
        light = np.histogram2d(*points.T[::-1], SIDE, [(0, SIDE)] * 2)[0]
        scene.add_light(rng.uniform(3, 20) * ndimage.gaussian_filter(light, 1.3))


@kind(stars=0)
def spectrum(scene, rng):
    for x in np.linspace(40, 360, 8) + rng.uniform(-10, 10, 8):
        unlisted(scene, x, 0, x + 4, 399, peak=rng.uniform(5, 40))


@kind(saturation=60_000)
def crosstalk(scene, rng):
    x0, x1 = 30 + rng.uniform(-10, 10), 160
    scene.add_streak(x0, 0, x1, 399, peak=3000)
    unlisted(scene, 399 - x0, 0, 399 - x1, 399, peak=1)


@kind(stars=0)
def contrail_in_a_video(scene, rng):
    scene.add_stars(60)
    unlisted(scene, *line(rng, 300), peak=4)
    mean = scene.render(noisy=False)
    scene.add_streak(*line(rng, 90, (90, 320)), peak=6)
    return lambda image: Frame(image, video_mean=mean)
