"""Streaks of many frames: linking and identification."""
