"""A frame's stars and a catalogue in, WCS and zero point out."""
