"""Marks that the detector made, not the sky."""

from streaks.vetting.evidence import Evidence


def cosmic_ray(e: Evidence) -> bool:
    """It is sharper than the optics allow."""
    is_psf_sure = "assumed_fwhm" not in e.residual.notes and e.residual.fwhm > 2
    if e.open_ends == 2 or e.segment.length > (400 if is_psf_sure else 150):
        return False  # no particle stays in the chip for so long
    is_short = e.segment.length < 30 * e.residual.fwhm
    limit = min(max((0.68 if is_short else 0.55) * e.residual.fwhm, 1.1), 2.6)
    if "assumed_fwhm" in e.residual.notes:
        limit = 1.7 if is_short else 1.2
    return e.segment.fwhm * (1 + 1.5 / e.fit.snr) < limit


def bad_line(e: Evidence) -> bool:
    """It stays on one row or column, and lacks the PSF's profile or a clear margin over banding."""
    segment = e.segment
    drift = segment.drift
    if drift > 0.07 * segment.length + 1.5:
        return False
    is_exact = drift < 1.0 + 0.002 * segment.length + 12 * segment.sigma / e.snr
    is_long = segment.length > 100 * segment.sigma
    # Overscan and the chip's rim leave ridges along the borders.
    offsets = (2 * e.width, 4 * e.width, max(6 * e.width, 25))
    at_border = any(e.is_blank_beside(side * offset) for side in (-1, 1) for offset in offsets)
    if at_border and (e.snr < 3 * e.threshold or (drift < segment.fwhm and e.open_ends)):
        return True
    if e.breadth > 1.5 and drift < 2.5 * segment.fwhm:
        return e.snr < 4 * e.threshold
    if is_exact:
        is_sharp = segment.fwhm < max(0.8 * e.residual.fwhm / (1 + 2 / e.fit.snr), 1.3)
        return is_sharp or (is_long and e.snr < 1.9 * e.threshold)
    # Interference picked up during readout runs at a slight slant to the rows.
    return is_long and drift < 0.02 * segment.length and e.snr < 1.5 * e.threshold
