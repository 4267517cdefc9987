"""Pixels that are sharper than anything the optics can draw: cosmic rays and hot pixels."""

import numpy as np

_FAINTEST_PIXEL = 4.5  # pixel sigmas: a fainter pixel cannot be told from noise
_LEAST_SHORTFALL = 3.5  # pixel sigmas by which its neighbours must be dimmer than a star's would be
_LEAST_FALL_OFF_SHARE = (
    0.75  # of the fall-off of a Gaussian: real cores are more pointed, and the FWHM is rough
)


def sharp_pixels(image: np.ndarray, fwhm: float) -> np.ndarray:
    """True on each such pixel and those around it. `image` is in sigmas above the sky."""
    rows, columns = np.divmod(
        np.flatnonzero(image[1:-1, 1:-1] > _FAINTEST_PIXEL), image.shape[1] - 2
    )
    rows, columns = rows + 1, columns + 1
    beside = np.minimum(
        image[rows - 1, columns] + image[rows + 1, columns],
        image[rows, columns - 1] + image[rows, columns + 1],
    )
    is_sharp = (
        beside / 2
        < _LEAST_FALL_OFF_SHARE * 2 ** (-4 / fwhm**2) * image[rows, columns] - _LEAST_SHORTFALL
    )
    mask = np.zeros(image.shape, bool)
    for dy, dx in np.ndindex(3, 3):
        mask[rows[is_sharp] + dy - 1, columns[is_sharp] + dx - 1] = True
    return mask
