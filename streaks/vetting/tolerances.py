"""Every tolerance of vetting, with its unit and its reason.

A cost is in chi-square: twice the log of the odds against something. A width is the candidate's
FWHM. "Measured" means set with `benchmarks/vetting.py` and the real frames of docs/benchmarks.md.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    # Any model.
    trusted_snr: float = 30.0  # no model is better than 3%, so more light tells no more apart
    clear_sigmas: float = 4.5  # of a single test at a known place, which noise fails once in 3e5

    # The streak.
    shortest_widths: float = 3.5  # anything shorter is a pair of stars
    shortest_broad_widths: float = 22.0  # a defocused object is near, so it is fast
    glaring: float = 3.0  # pixel sigmas: no texture or cloud is so bright along a thin, long line
    sharpest: float = 0.75  # of the PSF's width: an instant has less seeing than an exposure
    widest_sharp: float = 1.25  # of the PSF's width: the error of that width, and wobble
    freedom_cost: float = 12.0  # of a taper or a width of its own, which one in 400 needs
    shortest_tapered_widths: float = 7.0  # any shorter blend looks tapered
    tightest_bend: float = 0.9  # the radius, in short sides of the frame: that of a fisheye lens
    flicker: float = 0.1  # of its light, from one pixel to the next: the PSF smooths the rest

    # Stars and galaxies.
    longest_blend_widths: float = 12.0  # past eight stars, their statistics say as much as a fit
    untangled_snr: float = 12.0  # below it, a streak and the stars that touch it cannot be parted
    most_of_a_line: float = 0.6  # of its length: fixed stars cover less, and a galaxy more
    chain_margin: float = 1.1  # on the share of the SNR that stars explain: they cluster. Measured
    galaxy_odds: float = 3.0  # chi-square: a small one for each soft source, against one streak
    galaxy_axis_ratio: float = 2.3  # the rms; a disc seen edge-on reaches 10
    longest_galaxy_widths: float = 25.0  # follows from that ratio

    # Bright stars.
    faintest_spiked_star: float = 60.0  # sigma: a spike has under 5% of its star's light
    longest_spike_radii: float = 25.0  # of the star. Measured
    spike_cost: float = 10.0  # of a ray in one given direction from a bright star
    fewest_witnesses: int = 2  # brighter stars without the ray: one may be a galaxy
    saturated_share: float = 0.3  # of the brightest pixels: a full well, after flat-fielding
    faintest_crosstalk_source: float = 300.0  # over its echo: amplifiers couple by under 0.3%

    # The detector.
    particle_fwhm: float = 2.0  # pixels: charge spreads no further
    particle_length: float = 20.0  # pixels: the mean length of a track in the chip
    particle_flicker: float = 0.35  # of its light, from one pixel to the next: Landau's tail
    banding: float = 0.1  # pixel sigmas, left along a row or column. Measured
    border_banding: float = 0.5  # the same at a border, where overscan and the rim add to it
    border: float = 20.0  # pixels over which that fades by a factor e

    # The background.
    background_error: float = 0.06  # of the map's bend across a candidate. Measured
    texture_chance: float = 1.3  # variance that a dozen lines on white noise may show in excess
    diffuse_power: float = 0.6  # the sky's tails grow as this power of the width. Measured
    faintest_quarter: float = 0.4  # of a broad streak's mean light; nebulae are lumpier
    company_widths: float = 20.0  # within which filaments and rings are of one structure
    company_weight: float = 4.0  # of such a near one, against one elsewhere in the frame
    wing_share: float = 0.3  # of a brighter streak's ridge

    # Families.
    fewest_trails: int = 3  # two lines are parallel by chance
    trail_turn_deg: float = 4.0  # lens distortion and drift turn trails by this much
    trail_stretch: float = 1.35  # and stretch them by this factor
    fewest_wanderers: int = 12  # long trails in a frame without stars, which no train leaves
    most_in_formation: int = 40  # equal trails all over a frame: more than the belt puts in one
    dark_share: float = 0.15  # of the light on either side: less is a gap
    even_spacing: float = 0.07  # of the period: flashes keep time, and a train's members do not
    briefest_duty: float = 0.75  # lit share of a pass over stacked exposures


TOLERANCES = Tolerances()
