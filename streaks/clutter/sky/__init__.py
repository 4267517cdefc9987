"""The sky: its level, its noise, its structure, and what of it other frames show."""
