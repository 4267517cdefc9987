"""The scenes that the judge learns from: streaks and clutter, drawn on real or simulated sky."""
