import re

from streaks.tables.columns import COLUMNS
from streaks.vetting.reasons import Reason


def test_every_column_and_every_reason_is_explained(repository):
    pages = (repository / f"docs/{name}.md" for name in ("output", "measurements", "quality"))
    explained = set(re.findall(r"`(\w+)`", "".join(page.read_text() for page in pages)))
    explained |= {f"{axis}{end}_err" for axis in ("ra", "dec") for end in ("1", "_mid")}
    names = {column.name for columns in COLUMNS.values() for column in columns}
    assert (names | {reason.value for reason in Reason}) - explained == set()
