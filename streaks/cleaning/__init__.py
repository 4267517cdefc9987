"""A frame and its streaks in, the frame without them out. It takes arrays, and knows no files."""
