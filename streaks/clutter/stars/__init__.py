"""The stars: finding them, measuring the PSF on them, and subtracting them."""
