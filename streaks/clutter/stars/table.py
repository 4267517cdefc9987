"""The columns of `Stars.table`. Kernels freeze them, so clear Numba's cache after a change."""

# HEIGHT is the PSF's fitted factor, and PEAK the filtered image's value in sigma. The rings reach
# REACH pixels, and are STRETCH times as long as wide, along ANGLE. GAIN turns the fitted light into
# the image's present unit. The zone is that of the star's stamp of the PSF.
X, Y, HEIGHT, PEAK, REACH, STRETCH, ANGLE, GAIN, ZONE_ROW, ZONE_COLUMN = range(10)
MODEL_ERROR = 0.08  # the share of a star's light by which its model may be wrong
