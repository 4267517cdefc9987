"""Simulated series of one field, and frames that followed an object."""

from datetime import datetime, timedelta

import numpy as np
from astropy.io import fits

from streaks.clutter.removal import remove_clutter
from streaks.clutter.settings import ClutterSettings
from streaks.frames.frame import Frame
from streaks.simulation import Scene
from streaks.stacking.layers import as_layer
from streaks.stacking.stack import build_stack

SIDE, EXPOSURE_S = 256, 10.0
STARTS = 1.2 * np.arange(8)  # in exposures
MOVERS = ["streaks", "points"]  # the tables in which a stack puts a trail, and a dot


def series(snrs, starts=STARTS, origin=(60, 70), step=(14, 9), seed=0, drift=1.5):
    """A scene for each start, and the mover's truth in it: None where its SNR is 0."""
    scenes, truths = [], []
    for n, (start, snr) in enumerate(zip(starts, np.broadcast_to(snrs, len(starts)), strict=True)):
        shift = np.array([drift * n, 3.0 * (n % 3)])
        scene = Scene((SIDE, SIDE), seed=100 * seed + n, fwhm=3 + 0.2 * (n % 3))
        scene.add_stars(50, seed=seed, shift=tuple(shift))
        ends = (origin + shift + np.outer([start, start + 1], step)).ravel()
        truths.append(scene.add_streak(*ends, snr=snr) if snr else None)
        scenes.append(scene)
    return scenes, truths


def stack_of(images, starts=STARTS):
    residuals = (remove_clutter(Frame(image), ClutterSettings()) for image in images)
    return build_stack([as_layer(r, t, 1.0) for r, t in zip(residuals, starts, strict=True)])


def write_series(folder, scenes, starts=STARTS, first=0, **cards):
    folder.mkdir(exist_ok=True)
    for n, (scene, start) in enumerate(zip(scenes, starts, strict=False), first):
        time = datetime(2025, 3, 1, 22) + timedelta(seconds=EXPOSURE_S * start)
        header = {"DATE-OBS": time.isoformat(timespec="milliseconds"), "EXPTIME": EXPOSURE_S}
        fits.writeto(folder / f"{n:02}.fits", scene.render(), fits.Header(header | cards))
    return folder


def write_mover(folder, table, frames, trail_snr):
    """A series with one object that only a stack finds, and whose rows go to `table`."""
    if table == "streaks":
        return write_series(folder, series(trail_snr)[0][:frames])
    scenes, _ = dot_series([(30 + 30j, 9 + 9j, 20)], frames=frames)
    return write_series(folder, scenes, range(0, 10 * frames, 10))


def followed(dots, trail=(36, 15), seed=0, knots=False):
    """Trailed stars and a dot at each (x, y, SNR), and the dots' fluxes."""
    rng, scene = np.random.default_rng(seed), Scene((SIDE, SIDE), seed=seed)
    for snr in np.geomspace(6, 500, 24):
        start = rng.uniform(0, SIDE, 2) - np.divide(trail, 2)
        middle = start + np.divide(trail, 2)
        if all(np.hypot(x - middle[0], y - middle[1]) > 32 for x, y, _ in dots):
            scene.add_streak(*start, *(start + trail), snr=snr)
            if knots:
                scene.add_streak(*middle, *(middle + 0.01), snr=snr / 2)
    return scene, [scene.add_streak(x, y, x + 0.01, y, snr=snr).flux for x, y, snr in dots]


def dot_series(dots, frames=6, cycle=10.0, star_hop=None, seed=0, side=160):
    """Scenes with a mover for each (place, hop, SNR), and [frame, mover] their true places.

    Places and hops from frame to frame are x + iy in pixels. The frames are dithered, or else the
    camera is at rest and the stars go by. `cycle` is in exposures.
    """
    rng, scenes, places = np.random.default_rng(seed), [], []
    reach = abs(star_hop or 0) * frames
    count = round(25 * (1 + 2 * reach / side) ** 2)
    stars, peaks = rng.uniform(-reach, side + reach, (count, 2)) @ (1, 1j), rng.random(count)
    for n in range(frames):
        dither = rng.uniform(-3, 3, 2) @ (1, 1j) if star_hop is None else 0
        scene = Scene((side, side), seed=100 * seed + n, fwhm=3 + 0.2 * (n % 3))
        for star, peak in zip(stars + dither + n * (star_hop or 0), 2 * 100**peaks, strict=True):
            if min(star.real, star.imag) > 0 and max(star.real, star.imag) < side:
                scene.add_star(star.real, star.imag, peak=peak)
        places.append([place + n * hop + dither for place, hop, _ in dots])
        for place, (_, hop, snr) in zip(places[-1], dots, strict=True):
            ends = place + (hop / cycle + 0.01) * np.array([-0.5, 0.5])
            if snr := np.broadcast_to(snr, frames)[n]:
                scene.add_streak(*ends.view(float), snr=snr)
        scenes.append(scene)
    return scenes, np.array(places)
