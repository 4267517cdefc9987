"""The streaks of many frames: joining and linking them, and naming and counting their objects.

A *trail* is one streak that crosses several chips of a mosaic, and has a *piece* on each. A *track*
is the streaks of one object in several exposures. An end of a streak is *timed* if the object was
there when the shutter opened or closed.
"""

from streaks.tracks.catalogue import Catalogue, CatalogueError, read_catalogue
from streaks.tracks.identification import identify
from streaks.tracks.linking import link
from streaks.tracks.passes import find_passes
from streaks.tracks.results import tabulate
from streaks.tracks.summary import Summary, summarise

__all__ = [
    "Catalogue",
    "CatalogueError",
    "Summary",
    "find_passes",
    "identify",
    "link",
    "read_catalogue",
    "summarise",
    "tabulate",
]
