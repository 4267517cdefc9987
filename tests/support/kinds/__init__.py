"""Each kind of streak and of clutter, as a simulated frame for any seed."""

# Importing these two modules enters their kinds in the registry.
from support.kinds import of_clutter, of_streaks  # noqa: F401
from support.kinds.registry import KINDS, frame_of

__all__ = ["KINDS", "frame_of"]
