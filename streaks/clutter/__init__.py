"""Frame in, whitened residual out: background, noise, PSF, stars and defects."""
