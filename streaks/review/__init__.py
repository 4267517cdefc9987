"""Correcting a run: verdicts on its streaks, given in a browser or on the command line."""
