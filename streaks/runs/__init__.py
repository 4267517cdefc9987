"""Batch and watch runs, the run store and frame-quality alarms."""
