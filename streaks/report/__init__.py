"""Pictures, and report.html: one page for a whole run, which opens with no server."""

VIEWS_VERSION = 1
INDEX = "index.json"  # among a frame's views: the curves, and the name and extent of each picture
