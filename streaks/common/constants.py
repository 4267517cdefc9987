"""Numbers that several stages share."""

FWHM_PER_SIGMA = 2.3548200450309493  # of a Gaussian: 2 sqrt(2 ln 2)
SIMULATED_ORIGIN = "streaks.simulation"  # the ORIGIN card of a simulated frame
