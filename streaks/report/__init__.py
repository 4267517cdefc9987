"""Pictures, and report.html: one page for a whole run, which opens with no server."""
