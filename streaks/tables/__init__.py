"""The columns of the tables, their rows and their ECSV files."""

from typing import Any

Row = dict[str, Any]  # a value that is None or absent is unknown
