"""The columns of `Stars.table`. Kernels freeze them, so clear Numba's cache after a change."""

# GAIN takes the light to the present unit of the image.
X, Y, HEIGHT, PEAK, REACH, STRETCH, ANGLE, GAIN, ZONE_ROW, ZONE_COLUMN = range(10)
MODEL_ERROR = 0.08  # of the light, which the fit allows for and the weights take at least
