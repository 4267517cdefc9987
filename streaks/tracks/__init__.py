"""The streaks of many frames: joining and linking them, and naming and counting their objects."""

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
