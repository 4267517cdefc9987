"""The marks of the detector: defects, bands, steps, interference and colour mosaics."""
