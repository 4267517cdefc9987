"""What the summary of a block of video says only in its file's name, or in its own way."""

import re
from pathlib import Path

from streaks.frames.fits.header import Header

START_KEY, EXPOSURE_KEY = "FILE NAME", "NFRAMES/FPS"  # as `time_keys` shows them

# RMS: FF_station_date_time_fraction_frame. The time is that of the first frame, in UTC.
_START = re.compile(r"_(\d{8})_(\d{6})(?:_(\d{6}|\d{3}))?(?!\d)")
_STATION = re.compile(r"FF_?([A-Za-z0-9]+)_\d{8}_")


def with_video_cards(header: Header, file: str) -> Header:
    """The header with the start, the length and the camera that it lacks."""
    name, cards = Path(file).name, {}
    if start := _START.search(name):
        cards[START_KEY] = f"{start[1]}T{start[2]}.{start[3] or 0}"
    count, rate = header.number("NFRAMES"), header.number("FPS")
    if count and rate:
        cards[EXPOSURE_KEY] = f"{count / rate} s"
    named = _STATION.match(name)
    if station := header.text(header.first("CAMNO", "COSPAR")) or (named and named[1]):
        cards["CAMERAID"] = station
    return Header({**Header.from_mapping(cards).cards, **header.cards}, header.remarks)
