"""The night's summary on the page, in headless Chromium."""

import numpy as np
from support.browser import browser, needs_chromium, page
from support.report import MARKUP
from support.tracks import Night, overhead, run, write_json

from streaks.report.page import write_report
from streaks.runs.output.tables import as_reported
from streaks.tables.ecsv import read_tables

__all__ = ["browser", "page"]
pytestmark = needs_chromium


def test_the_page_counts_a_trail_once_and_lists_what_drew_it(tmp_path, page):
    named = overhead(1, np.random.default_rng(1), 60, OBJECT_NAME=f"A{MARKUP}")
    stranger = named | {"RA_OF_ASC_NODE": named["RA_OF_ASC_NODE"] + 0.2}
    night = Night().observe_mosaic([named], zero_point=15.0).observe([stranger], 20)
    run("identify", night.write(tmp_path), "--tle", write_json(tmp_path / "gp.json", [named]))
    shown = as_reported(read_tables(tmp_path), [], tmp_path)
    tables = shown.frames, shown.streaks, shown.rejected, shown.alarms
    page.open(write_report(tmp_path, *tables, lambda *_: {}, shown.points).as_uri())
    assert page.all("#glance b", "node.textContent")[0] == "2"
    assert "600 streaks an hour of open shutter" in page.text("#rates")
    assert "% of the pixels lost" in page.text("#rates")
    assert page.all("#constellations td", "node.textContent")[:4] == ["A<IMG", "1", "1", "5.0"]
    assert "1 unknown object, which no orbit fits: frame003.fits:1" in page.text("#unknown")
