"""The kinds of frame that hold streaks, all of which should be found."""

import numpy as np
from scipy import ndimage

from streaks.simulation import flaring, flashing
from support.kinds.drawing import SIDE, X, Y, aside, line, places, smooth, unlisted
from support.kinds.registry import KINDS, Kind, kind

# Streaks of each shape


@kind()
def faint_and_short(scene, rng):
    scene.add_streak(*line(rng, 28), snr=16)


@kind()
def crossing(scene, rng):
    turn = rng.uniform(15, 60)
    for more, peak in ((0, 20), (8, 8), (70, 2)):
        scene.add_streak(*line(rng, 340, (200, 200), turn + more), peak=peak)


@kind()
def touching_a_star(scene, rng):
    ends = line(rng, 26)
    scene.add_streak(*ends, snr=45)
    unlisted(scene, *aside(ends, 4.5)[:2], *np.add(aside(ends, 4.5)[:2], 0.1), snr=25)


@kind()
def through_a_bright_star(scene, rng):
    ends = line(rng, 60)
    scene.add_streak(*ends, snr=22)
    middle = np.reshape(ends, (2, 2)).mean(axis=0)
    for place, snr in ((middle, 150), *((place, 900) for place in places(rng, 4))):
        unlisted(scene, *place, *np.add(place, 0.1), snr=snr)


@kind()
def ending_on_another(scene, rng):
    turn = rng.uniform(0, 180)
    scene.add_streak(*line(rng, 360, (200, 200), turn), peak=3)
    start = line(rng, 300, (200, 200), turn + 22)[:2]
    scene.add_streak(*start, 200, 200, peak=5)


@kind()
def tight_train(scene, rng):
    ends = line(rng, 330, (200, 200))
    for lane in range(8):
        scene.add_streak(*aside(ends, 10 * lane - 35), peak=rng.uniform(6, 20))


@kind()
def close_lanes(scene, rng):
    ends = line(rng, 300)
    for offset, peak in ((0, 10), (8, 6)):
        scene.add_streak(*aside(ends, offset), peak=peak)


@kind()
def dashes_of_a_train(scene, rng):
    ends, starts = line(rng, 330), np.cumsum([0, 55, 95, 62, 84]) / 330
    step = ends[2:] - ends[:2]
    for start in starts:
        first = ends[:2] + start * step
        scene.add_streak(*first, *(first + step / 11), peak=rng.uniform(8, 16))


@kind()
def nearly_even_dashes(scene, rng):
    ends, starts = line(rng, 340), np.cumsum([0, 58, 63, 57, 64, 58]) / 340
    step = ends[2:] - ends[:2]
    for start in starts:
        first = ends[:2] + start * step
        scene.add_streak(*first, *(first + step / 12), peak=rng.uniform(12, 16))


@kind()
def short_along_a_column(scene, rng):
    x, y = rng.uniform(100, 300, 2)
    scene.add_streak(x, y, x + 1, y + 16, peak=60)


@kind()
def tapering_meteor(scene, rng):
    scene.add_streak(
        *line(rng, 180), peak=60, light_curve=lambda u: (u / 180) ** 1.5 * (1 - (u / 180) ** 6)
    )


@kind()
def flare(scene, rng):
    scene.add_streak(*line(rng, 320), peak=50, light_curve=flaring(150, width=15, boost=30))


@kind()
def tumbler(scene, rng):
    scene.add_streak(*line(rng, 320), peak=12, light_curve=flashing(rng.uniform(25, 45), duty=0.3))


@kind()
def brief_glints(scene, rng):
    scene.add_streak(*line(rng, 308), snr=55, light_curve=flashing(37))


@kind()
def glints_bent_by_a_fisheye(scene, rng):
    glints = flashing(rng.uniform(20, 34), duty=0.05)
    scene.add_streak(*line(rng, 330), snr=70, bow=rng.uniform(5, 14), light_curve=glints)


@kind()
def bent_by_a_fisheye(scene, rng):
    scene.add_streak(*line(rng, 330), peak=10, bow=20)


@kind()
def defocused(scene, rng):
    scene.add_streak(*line(rng, 380, (200, 200)), peak=4, fwhm=10)


@kind()
def beside_the_border(scene, rng):
    scene.add_streak(100, 18, 399, rng.uniform(18, 20), peak=15)


@kind(moffat_beta=2.2)
def bright_along_a_row(scene, rng):
    scene.add_streak(*line(rng, 200, degrees=rng.uniform(-0.5, 0.5)), peak=rng.uniform(300, 900))
    scene.add_star(30, 30, peak=6000)


@kind(stars=200)
def geostationary_belt(scene, rng):
    for x, y in places(rng, 6):
        scene.add_streak(*line(rng, 70, (x, y + x / 8), 12), peak=10 ** rng.uniform(0.6, 1.5))


@kind(stars=0)
def among_trailed_stars(scene, rng):
    scene.add_stars(50, peak=(2, 100), trail=(30, rng.uniform(-8, 8)))
    scene.add_streak(*line(rng, 250, degrees=rng.uniform(55, 75)), peak=4)


# A faint streak through each kind of camera and sky


def with_faint_streak(scene, rng, snr=22):
    scene.add_streak(*line(rng, 160), snr=snr)


def _spoiled(spoil):
    def draw(scene, rng):
        with_faint_streak(scene, rng)
        return lambda image: spoil(image, rng)

    return Kind(draw, 100, {})


_X_TRANS = np.array([[1, 1, 5, 1, 1, 4], [1, 1, 4, 1, 1, 5], [4, 5, 1, 5, 4, 1]] * 2, float)
_X_TRANS[3:] = np.roll(_X_TRANS[3:], 3, axis=1)

for _name, _spoil in {
    "overscan": lambda image, rng: np.where(X > 372, rng.normal(200, 3, X.shape), image),
    "amplifiers": lambda image, rng: image + 150 * (X >= 200) - 60 * (Y >= 200),
    "row_banding": lambda image, rng: image + rng.normal(0, 15, (SIDE, 1)),
    "column_banding": lambda image, rng: image + rng.normal(0, 4, (1, SIDE)),
    "dropped_rows": lambda image, rng: np.where(np.abs(Y - 330) < 4, 0, image),
    "zero_filled_corner": lambda image, rng: np.where(X + Y > 650, 0, image),
    "hard_vignetting": lambda image, rng: image - 600 / (1 + np.exp((340 - X - 0.08 * Y) / 12)),
    "bayer": lambda image, rng: image * np.array([[0.6, 1.0], [1.0, 0.35]])[Y % 2, X % 2],
    "x_trans": lambda image, rng: image / (0.85 + 0.15 * _X_TRANS[Y % 6, X % 6]),
    "resampled": lambda image, rng: ndimage.gaussian_filter(image, 0.9),
    "eight_bits": lambda image, rng: np.clip(image / 18 - 40, 0, 255).astype(np.uint8),
    "fringes": lambda image, rng: image + 7 * np.sin(6 * smooth(rng, 55)),
    "pickup": lambda image, rng: image + 25 * np.sin(0.7 * Y + rng.uniform(0, 7, (1, SIDE))),
    "herringbone": lambda image, rng: image + 8 * np.sin(0.45 * X + 0.3 * Y),
}.items():
    KINDS[_name] = _spoiled(_spoil)


@kind(stars=1500)
def crowded(scene, rng):
    with_faint_streak(scene, rng, 30)


@kind()
def hot_pixels(scene, rng):
    with_faint_streak(scene, rng)
    scene.add_hot_pixels(4000, peak=(3, 300))
