"""Other frames of the same field: matching them, and subtracting what they share."""
