"""What a run keeps: every frame's outcome, and the settings that gave it."""
