"""The light of streaks, pixel by pixel: what a mask covers and what cleaning subtracts."""
