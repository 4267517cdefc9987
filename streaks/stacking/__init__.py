"""Objects that no one frame shows to be moving, from their even motion through a series."""
