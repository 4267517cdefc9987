"""A frame's WCS: from its header, from a file beside it, or from solve-field."""
