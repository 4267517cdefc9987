"""XISF, TIFF, PNG, JPEG, SER and camera raw files, as arrays with FITS headers."""
