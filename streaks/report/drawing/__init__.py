"""Small grey images of frames and streaks, made fast enough to draw every frame."""
