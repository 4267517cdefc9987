"""Batch and watch runs."""
