"""A module a format: tables, regions, observations and masks."""
