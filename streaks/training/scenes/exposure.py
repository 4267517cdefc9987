"""Fill a canvas with streaks and clutter, and expose it on its sky."""

import io
from collections.abc import Callable

import numpy as np
from PIL import Image
from scipy import ndimage

from streaks.common.order_statistics import median
from streaks.frames.frame import Frame
from streaks.simulation.brush import Brush
from streaks.training.scenes import celestial, electronic, optical
from streaks.training.scenes.canvas import Canvas
from streaks.training.scenes.movers import MOVERS, MOVERS_IN_VIDEO, at_the_limit
from streaks.training.scenes.skies import Sky

# How often each is drawn. Those that fill the frame hide the rest, and so are rarer.
CLUTTER: dict[Callable[[Canvas], None], float] = {
    celestial.stars_in_rows: 8,
    celestial.cluster: 3,
    celestial.galaxies: 14,
    celestial.spiral: 2,
    celestial.filaments: 6,
    celestial.nebula: 3,
    celestial.clouds: 1.5,
    optical.spikes: 7,
    optical.glare: 2,
    optical.rings: 5,
    optical.swells: 7,
    optical.crooked_marks: 3,
    optical.rim: 6,
    optical.seams: 2.5,
    optical.foreground: 4,
    electronic.cosmic_rays: 9,
    electronic.hot_pixels: 2.5,
    electronic.bad_lines: 7,
    electronic.bands: 5,
    electronic.bleeds: 5,
    electronic.striations: 1.5,
    electronic.fringes: 1,
    electronic.walking_noise: 0.8,
}
# A frame that is too shallow to show a star shows no galaxy either.
_CLUTTER_WITHOUT_STARS = {
    kind: rate
    for kind, rate in CLUTTER.items()
    if kind not in (celestial.stars_in_rows, celestial.cluster, celestial.galaxies)
}
_MEAN_MOVERS, _MEAN_CLUTTER = 5.5, 2.3  # in a scene
_PLAIN_SHARE = 0.35  # of the scenes, which hold only streaks, as most frames have little clutter
_QUIET_SHARE = 0.3  # of those, in which no bright streak changes what the frame seems to be like


def canvas_for(sky: Sky, rng: np.random.Generator) -> Canvas:
    """For a real sky, whose PSF is known only roughly."""
    psf = Brush.of(max(sky.fwhm * rng.uniform(0.95, 1.2), 1.1), rng.uniform(2.2, 6))
    return Canvas(sky.pixels.shape, rng, psf, sky.video_mean is not None)


def fill(c: Canvas) -> None:
    c.is_filled, c.is_plain = True, c.chance(_PLAIN_SHARE)
    if c.is_plain and c.chance(_QUIET_SHARE):
        c.draw_some({at_the_limit: 1}, int(c.rng.integers(2, 7)))
        return
    kinds = CLUTTER if c.has_stars else _CLUTTER_WITHOUT_STARS
    c.draw_some(kinds, 0 if c.is_plain else 1 + c.rng.poisson(_MEAN_CLUTTER - 1))
    count = c.rng.poisson(_MEAN_MOVERS * c.rng.uniform(0.2, 1.8))
    c.draw_some(MOVERS_IN_VIDEO if c.is_video else MOVERS, count)
    c.streak_light *= 1 - c.hidden


def expose(sky: Sky, c: Canvas) -> Frame:
    noise, level = (median(image[::5, ::5]) for image in (sky.noise, sky.pixels))
    grain = c.rng.standard_normal(c.shape, np.float32)
    pixels = sky.pixels
    if c.hidden.any():
        dark = level + noise * c.between(0.4, 1) * grain[::-1]
        pixels = pixels + c.hidden * (dark - pixels)
    light = c.streak_light + c.clutter_light
    photon_noise = np.sqrt(np.maximum(light, 0) / c.between(8, 200))
    pixels = np.minimum(pixels + noise * (light + photon_noise * grain), sky.saturation)
    if sky.video_mean is not None:  # stars twinkle, so their peak is brighter than their mean
        still = c.rng.uniform(0.5, 1) * c.clutter_light + c.streak_light * c.between(0.002, 0.06)
        return Frame(pixels, video_mean=np.minimum(sky.video_mean + noise * still, sky.saturation))
    if c.is_plain and c.chance(0.85):
        return Frame(pixels)
    if c.chance(0.1):
        pixels += noise * c.between(0.7, 4) * grain[:, ::-1]
    if c.chance(0.06):
        pixels = ndimage.gaussian_filter(pixels, c.rng.uniform(0.5, 1.1), truncate=2.5)
    return Frame(_as_picture(pixels, level, noise, c) if c.chance(0.13) else pixels)


def _as_picture(pixels: np.ndarray, level: float, noise: float, c: Canvas) -> np.ndarray:
    """Stretched to 8 bits, as for a screen, and perhaps saved as a JPEG."""
    pixels = np.nan_to_num(pixels, nan=level)
    black, white = np.percentile(pixels[::3, ::3], [c.between(0.1, 15), c.rng.uniform(95, 99.9)])
    black -= noise * c.between(0.1, 10) * c.chance(0.5)
    white = max(white, level + noise * c.between(6, 100))
    shown = np.clip((pixels - black) / (white - black), 0, 1) ** (1 / c.rng.uniform(1, 2.4))
    picture = np.rint(255 * shown).astype(np.uint8)
    if c.chance(0.6):
        Image.fromarray(picture).save(
            saved := io.BytesIO(), "JPEG", quality=int(c.rng.uniform(60, 96))
        )
        return np.array(Image.open(saved))
    return picture
