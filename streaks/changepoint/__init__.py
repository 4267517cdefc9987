"""Quickest detection of a change in some of many data streams."""

from streaks.changepoint.posterior import Posterior, change_point_posterior

__all__ = ["Posterior", "change_point_posterior"]
