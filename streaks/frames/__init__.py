"""FITS in, Frame out: pixels, variance, mask, time, site and WCS."""
