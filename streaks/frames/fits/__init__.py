"""The FITS format: HDUs, header cards and stored pixels."""
