"""Orbits from observations, and predictions from orbits."""

from streaks.orbits.arc import OrbitError
from streaks.orbits.fitting import FittedOrbit, fit_orbit
from streaks.orbits.iod import read_iod
from streaks.orbits.prediction import predict
from streaks.orbits.results import read_track

__all__ = ["FittedOrbit", "OrbitError", "fit_orbit", "predict", "read_iod", "read_track"]
