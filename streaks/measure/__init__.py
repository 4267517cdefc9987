"""Candidates in, streaks out: ends, vetting, photometry and sky position."""
