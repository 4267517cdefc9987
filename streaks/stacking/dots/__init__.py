"""Movers that do not trail: in any one frame they look like stars."""
