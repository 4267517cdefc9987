"""The streaks of many frames: linking them into tracks, and naming their objects."""

from streaks.tracks.catalogue import Catalogue, CatalogueError, read_catalogue
from streaks.tracks.identification import identify
from streaks.tracks.linking import link

__all__ = ["Catalogue", "CatalogueError", "identify", "link", "read_catalogue"]
