"""Alarms on the night's conditions."""
