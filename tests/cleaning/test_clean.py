import numpy as np
import pytest
from scipy import ndimage

import streaks
from streaks.cleaning import check
from streaks.measure.footprints import streak_mask
from streaks.measure.light.canvas import Canvas
from streaks.measure.light.curves import smoothest
from streaks.measure.light.periodic import repeated
from streaks.measure.light.strip import Strip
from streaks.measure.light.trails import subtract_trails
from streaks.simulation import Scene, flaring, flashing

SHAPE, SKY, NOISE = (240, 400), 400.0, 20.0
ENDS = (-10, 60, 410, 180)
Y, X = np.indices(SHAPE)


def light_of(draw):
    scene = Scene(SHAPE, moffat_beta=3)
    draw(scene)
    return (scene.render(noisy=False) - 1000) / 10 * NOISE


def trail(peak, ends=ENDS, **options):
    return light_of(lambda scene: scene.add_streak(*ends, peak=peak, **options))


def spots(places, peak):
    return light_of(lambda scene: [scene.add_star(*place, peak=peak) for place in places])


def beside(offset):
    return (ENDS[0], ENDS[1] + offset, ENDS[2], ENDS[3] + offset)


def on_line(x, offset=0):
    return x, 60 + (x + 10) * 120 / 420 + offset


def reported(ends=ENDS, fwhm=3.0, **options):
    return streaks.Streak(*ends, 1, 1, 0.1, fwhm, 100, 1000, 1, **options)


STARS = SKY + light_of(lambda scene: scene.add_stars(40, peak=(2, 200), seed=0))


def nebula(seed):
    mottle = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(SHAPE), 5)
    return 15 * NOISE * np.exp(mottle / mottle.std() / 2 - ((X - 200) ** 2 + (Y - 120) ** 2) / 2e3)


def expose(light, seed=0):
    return np.random.default_rng(seed).poisson(light).clip(max=65535).astype(np.uint16)


def worst(pixels, truth):
    """The largest error at the scale of a few stars, in sigma. Noise alone gives 0.5."""
    return np.abs(
        ndimage.gaussian_filter((pixels - truth) / np.sqrt(truth), 2.5, axes=(-2, -1))
    ).max()


STROBES = spots([on_line(x) for x in range(30, 400, 55)], 40)
KINDS = {
    "faint": (trail(1), [reported()]),
    "bowed": (trail(20, bow=8), [reported(bow=8)]),
    "halo": (trail(500) + 0.05 * ndimage.gaussian_filter(trail(500), 10), [reported()]),
    "short": (trail(200, (180, 100, 200, 135)), [reported((180, 100, 200, 135))]),
    "along a row": (trail(20, (-9, 90.3, 409, 90.3)), [reported((0, 90.3, 399, 90.3))]),
    "flaring": (trail(100, light_curve=flaring(150, width=10, boost=20)), [reported()]),
    "flashing": (trail(20, light_curve=flashing(35)), [reported(flags=("flashing",))]),
    "flashes reported singly": (
        sum(trail(10, (*on_line(x), *on_line(x + 12))) for x in range(20, 380, 40)),
        [reported((*on_line(x, 0.5), *on_line(x + 12))) for x in (20, 60, 140, 180, 300, 340)],
    ),
    "glints": (trail(2) + STROBES, [reported()]),
    "half reported": (trail(5), [reported((*on_line(100), *on_line(300)))]),
    "aircraft": (trail(6, beside(-9)) + trail(4, beside(9)) + STROBES, [reported(fwhm=24)]),
    "aircraft reported whole and by lane": (
        trail(20, beside(-9)) + trail(20, beside(9)) + STROBES,
        [reported(fwhm=30), reported(beside(-9)), reported(beside(9))],
    ),
    "crossing": (
        trail(200) + trail(30, (-9, 130, 409, 110)),
        [reported(), reported((0, 129.6, 399, 110.5))],
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_streak_goes_and_little_else_changes(kind):
    light, found = KINDS[kind]
    # Under a bright star an unsteady streak's light cannot be known.
    sky = SKY + 0 * STARS if kind.startswith(("short", "fla", "glints")) else STARS
    pixels = expose(sky + light)
    cleaned = streaks.clean(pixels, found)
    is_lit = light > NOISE / 4
    assert worst(cleaned.pixels, sky) < 1.5
    assert abs((cleaned.pixels - sky)[is_lit].mean()) < 0.15 * NOISE
    assert (cleaned.pixels - sky)[is_lit].std() < 1.3 * NOISE
    assert (np.abs(cleaned.pixels - pixels.astype(float)) > NOISE / 4).sum() < 1.5 * is_lit.sum()
    assert np.array_equal(cleaned.changed, cleaned.pixels != pixels)
    assert cleaned.problems == ()
    mask = streak_mask(SHAPE, found, NOISE, pixels)
    assert light[~mask].max() < 0.35 * NOISE
    assert mask.sum() < 2.5 * is_lit.sum()


@pytest.mark.parametrize("seed", range(3))
def test_a_train_is_found_from_one_lane_and_a_nebula_stays(seed):
    sky = STARS + nebula(seed)
    pixels = expose(sky + sum(trail(5, beside(7 * k)) for k in range(-2, 3)), seed)
    cleaned = streaks.clean(pixels, [reported()])
    assert worst(cleaned.pixels, sky) < 1.5
    assert not cleaned.replaced.any()


def test_a_galaxy_and_a_star_under_the_streak_stay():
    sky = STARS + 25 * NOISE * np.exp(-np.hypot(X - 200, Y - 120) / 9) + spots([on_line(90)], 30)
    assert worst(streaks.clean(expose(sky + trail(9)), [reported()]).pixels, sky) < 0.8


def test_a_bright_star_on_a_faint_flashing_streak_stays():
    sky = SKY + spots([on_line(200)], 100)
    pixels = expose(sky + trail(5, light_curve=flashing(35, floor=0.2)))
    cleaned = streaks.clean(pixels, [reported(flags=("flashing",))])
    assert cleaned.pixels.max() > 0.9 * sky.max()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "light",
    [
        trail(20, light_curve=flashing(45)),
        trail(5) + spots([on_line(x) for x in range(20, 400, 45)], 60),
    ],
    ids=["dashes", "glints"],
)
def test_flashes_on_a_nebula_are_known_from_those_beside_it(light, seed):
    sky = SKY + nebula(seed) + spots([on_line(178)], 300)
    cleaned = streaks.clean(expose(sky + light, seed), [reported(flags=("flashing",))])
    assert worst(cleaned.pixels, sky) < 1.5


def test_a_star_in_the_line_of_a_strobe_stays_if_it_is_off_the_beat():
    sky = SKY + spots([on_line(222)], 45)
    pixels = expose(sky + trail(6, beside(-9)) + trail(4, beside(9)) + STROBES)
    assert worst(streaks.clean(pixels, [reported(fwhm=24)]).pixels, sky) < 1.5


def test_a_flare_is_followed_across_a_galaxy():
    sky = SKY + 25 * NOISE * np.exp(-np.hypot(X - 200, Y - 120) / 20)
    light = trail(120, light_curve=flaring(218, width=25, boost=12))
    assert worst(streaks.clean(expose(sky + light), [reported()]).pixels, sky) < 2


def test_a_streak_that_is_out_of_focus_goes_though_its_rims_were_reported_as_two():
    pupil = np.abs(np.hypot(*np.ogrid[-9:10, -9:10]) - 6.5) <= 2.5
    light = ndimage.convolve(trail(60), pupil / pupil.sum(), mode="nearest")
    cleaned = streaks.clean(expose(STARS + light), [reported(beside(-5)), reported(beside(5))])
    assert abs((cleaned.pixels - STARS)[light > NOISE].mean()) < 0.4 * NOISE


@pytest.mark.parametrize("layout", ["first", "last", "bayer", "x-trans"])
def test_each_colour_loses_its_own_light(layout):
    sky = np.multiply.outer([3, 1.6, 0.6], STARS)
    light = np.multiply.outer([0.3, 1, 2], trail(10))
    cells = {"bayer": [[0, 1], [1, 2]], "x-trans": [[1, 1, 0], [1, 1, 2], [2, 0, 1]]}
    if layout in cells:
        side = len(cells[layout])
        colour = np.array(cells[layout])[Y % side, X % side]
        sky, light = sky[colour, Y, X], light[colour, Y, X]
    pixels = np.moveaxis(expose(sky + light), 0, -1 if layout == "last" else 0)
    copy = streaks.clean(pixels, [reported()]).pixels
    assert (copy.shape, copy.dtype) == (pixels.shape, pixels.dtype)
    error = (np.moveaxis(copy, -1 if layout == "last" else 0, 0) - sky) / np.sqrt(sky)
    for own in (
        colour == k if layout in cells else np.arange(3)[:, None, None] == k for k in range(3)
    ):
        assert abs(error[own & (trail(10) > 5 * NOISE)].mean()) < 0.2


def test_a_stretched_picture_is_cleaned_as_light():
    def stretched(light):
        return 255 * (light / 20000) ** (1 / 2.2)

    sky = STARS + nebula(0)
    pixels = stretched(expose(sky + trail(15))).round().astype(np.uint8)
    errors = [
        worst(20000 * (streaks.clean(pixels, [reported()], gamma=gamma).pixels / 255) ** 2.2, sky)
        for gamma in (2.2, 1)
    ]
    assert errors[0] < 1 < errors[1]


@pytest.mark.parametrize("is_bayer", [False, True])
def test_neighbours_show_what_a_saturated_streak_hides(is_bayer):
    sky = STARS + 30 * NOISE * np.exp(-np.hypot(X - 200, Y - 120) / 4)
    gains = np.array([[0.6, 1], [1, 1.5]])[Y % 2, X % 2] if is_bayer else 1
    pixels = expose(gains * (sky + trail(8000)))
    # One is shifted, one dimmed by cloud, and one taken after a meridian flip.
    views = np.roll(sky, (5, -8), (0, 1)), 0.7 * np.roll(sky, 3, 1) + 200, sky[::-1, ::-1]
    others = [expose(gains * view, seed) for seed, view in enumerate(views, 1)]
    alone, helped = (streaks.clean(pixels, [reported(fwhm=5)], neighbours=n) for n in ([], others))
    core = np.s_[118:123, 198:203]
    lost = [
        1 - (each.pixels / gains - SKY)[core].sum() / (sky - SKY)[core].sum()
        for each in (alone, helped)
    ]
    assert lost[0] > 0.5 and abs(lost[1]) < 0.15
    for each in alone, helped:
        assert each.replaced[pixels == 65535].all()
        error = (each.pixels - gains * sky) / np.sqrt(gains * sky)
        assert error[each.replaced & (sky < SKY + 5)].std() == pytest.approx(1, abs=0.15)
    unrelated = [expose(np.full(SHAPE, SKY))]
    assert (
        "no neighbour"
        in streaks.clean(pixels, [reported(fwhm=5)], neighbours=unrelated).problems[-1]
    )


def test_hot_pixels_stay_for_the_dark_frame_and_none_comes_from_a_neighbour():
    dark = 6000 * (np.random.default_rng(0).random(SHAPE) < 0.003)
    pixels = expose(STARS + trail(1000) + dark)
    other = expose(np.roll(STARS, (5, -8), (0, 1)) + dark, seed=1)
    cleaned = streaks.clean(pixels, [reported()], neighbours=[other])
    assert (cleaned.replaced & (dark > 0)).sum() > 5
    assert worst(cleaned.pixels - dark, STARS) < 1.5


def test_missing_pixels_stay_and_the_original_is_not_touched():
    pixels = expose(STARS + trail(20)).astype(">f4")
    pixels[:, 150:170] = np.nan
    masked = np.ma.MaskedArray(pixels.copy(), X == 300)
    cleaned = streaks.clean(masked, [reported()])
    assert np.array_equal(masked.data, pixels, equal_nan=True)
    assert np.array_equal(np.isnan(cleaned.pixels.data), np.isnan(pixels))
    assert not cleaned.changed[:, [160, 300]].any()
    assert worst(np.where(np.isnan(pixels) | masked.mask, STARS, cleaned.pixels.data), STARS) < 1


@pytest.mark.parametrize("ends", [ENDS, (5, 5, 7, 6), (0, 0, 0, 239), (900, 900, 990, 950)])
@pytest.mark.parametrize(
    "pixels", [expose(STARS), np.zeros(SHAPE), np.full(SHAPE, np.nan), expose(STARS)[:9, :9]]
)
def test_where_there_is_no_streak_nothing_visible_changes(pixels, ends):
    cleaned = streaks.clean(pixels, [reported(ends)])
    assert not (np.abs(cleaned.pixels - pixels.astype(float)) > NOISE).any()


def test_what_is_no_frame_is_refused():
    with pytest.raises(streaks.FrameError, match=r"\(5, 5, 5\)"):
        streaks.clean(np.zeros((5, 5, 5)), [])


@pytest.mark.parametrize(("share", "part"), [(0.1, X >= 0), (-0.1, X >= 0), (0.3, X > 280)])
def test_the_check_sees_a_band(share, part):
    canvas = Canvas(expose(STARS + trail(10))[None])
    (found,) = subtract_trails(canvas, [reported()])
    assert check.band(found) == 0
    y, x = np.nonzero(part)
    canvas.put(y, x, canvas.get(y, x) + share * trail(10)[part])
    assert check.band(found) * share > 0
    assert check.excess_area(found) < 1
    found.light[...] += 0.3
    assert check.excess_area(found) > 1


@pytest.mark.parametrize("angle", [0, 20, 45, 70, 90, 110, 135, 179])
def test_a_strip_holds_each_pixel_once_and_in_its_place(angle):
    dx, dy = 80 * np.cos(np.radians(angle)), 80 * np.sin(np.radians(angle))
    streak = reported((200 - dx, 120 - dy, 200 + dx, 120 + dy), bow=3)
    strip = Strip(Canvas(STARS[None]), streak, (0, 160), (-10, 15))
    assert len(np.unique(strip.y * 400 + strip.x)) == strip.x.size
    assert np.abs(strip.across - strip.rows).max() < 1.5
    assert np.abs(strip.skew).max() < 2.5


def test_a_repeating_curve_is_told_across_a_gap_and_noise_has_no_beat():
    noise, ones = np.random.default_rng(0).standard_normal((20, 800)), np.ones(800)
    assert all(repeated(each, ones, ones, 1.3) is None for each in noise)
    curve = 20 * np.cos(np.pi * np.arange(800) / 61.4) ** 8
    trust = ones * (np.abs(np.arange(800) - 400) > 80)
    told = repeated(curve + noise[0] + 99 * (trust == 0), trust, trust, 1.3)
    assert np.abs(told - curve).max() < 4


def test_a_curve_is_flat_for_noise_follows_a_flare_and_bridges_a_gap():
    noise, ones = np.random.default_rng(0).standard_normal((20, 1000)), np.ones(1000)
    assert np.median([np.ptp(smoothest(each, ones)) for each in noise]) < 0.02
    flare = 30 * np.exp(-0.5 * ((np.arange(1000) - 300) / 8) ** 2)
    weights = ones * (np.abs(np.arange(1000) - 700) > 50)
    error = smoothest(flare + noise[0] + 99 * (weights == 0), weights) - flare
    assert np.abs(error).max() < 3.5
    assert np.abs(error[500:]).max() < 0.3
