"""Which frames are searched, stacked or solved together, and what is left to redo."""
