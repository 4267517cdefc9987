"""Whether a picture's values went through a tone curve, and so are no measure of light."""

from collections.abc import Container

import numpy as np

from streaks.frames.fits.pixels import level_and_spread

STRETCH_KEY = "STRETCH"
# Shares of the full range. A linear frame with such a sky and such noise would come from pixels
# that hold under a thousand electrons.
_STRETCHED_SKY, _STRETCHED_NOISE = 0.1, 0.01


def stretch_cards(
    bits: int, samples: int, exif: Container[str], profile: bytes | None
) -> dict[str, bool]:
    """Eight bits are meant for a screen, and so is a developed photograph unless it says linear."""
    said = (profile or b"").replace(b"\0", b"").lower()  # its name may be in UTF-16
    is_developed = samples >= 3 and "EXPTIME" in exif and b"linear" not in said
    return {STRETCH_KEY: True} if bits <= 8 or is_developed else {}


def looks_stretched(values: np.ndarray) -> bool:
    """`values` are as stored: integers that may fill their type, or floats from 0 to 1."""
    grey = values[1] if values.ndim == 3 else values
    full = 1.0 if values.dtype.kind == "f" else np.iinfo(values.dtype).max
    grey = grey[::2, : grey.shape[1] // 4 * 4]  # one colour of a Bayer mosaic is compared
    if not grey.size or not _STRETCHED_SKY * full < level_and_spread(grey)[0] < full:
        return False
    steps = grey[:, ::4].astype(np.float32) - grey[:, 2::4]
    return level_and_spread(steps)[1] / 2**0.5 > _STRETCHED_NOISE * full
