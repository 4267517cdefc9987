"""The tolerances of the rules that need the whole frame, each with its unit and its reason.

A width is the candidate's FWHM.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    clear_sigmas: float = 4.5  # of a single test at a known place, which noise fails once in 3e5
    shortest_widths: float = 3.5  # anything shorter is a pair of stars
    sharpest: float = 0.75  # of the PSF's width: an instant has less seeing than an exposure
    parallel_deg: float = 4.0  # lens distortion and drift turn lines of one motion by this much
    equal_lengths: float = 1.35  # and stretch them by this factor


TOLERANCES = Tolerances()
