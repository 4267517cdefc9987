"""Accepted candidates in, Streaks out: ends, photometry, light curves and sky positions."""
