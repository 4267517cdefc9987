"""Objects too faint for any one frame, from their even motion through a series."""
