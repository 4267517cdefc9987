"""A run without end, and what keeps its outputs current meanwhile."""
