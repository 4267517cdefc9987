"""Seeded frames with known streaks."""

from streaks.simulation.light_curves import flaring, flashing
from streaks.simulation.observation import Observation
from streaks.simulation.scene import Scene
from streaks.simulation.truth import TrueStreak, read_truth

__all__ = ["Observation", "Scene", "TrueStreak", "flaring", "flashing", "read_truth"]
