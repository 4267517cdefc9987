"""Events that are yet to be delivered. Each is committed together with what it tells of."""

import json

from streaks.runs.store.database import Store
from streaks.tables import Row

# An event that has failed this often goes to the back, so that it cannot block the others.
_TRIES_IN_TURN = 3


class Outbox:
    def __init__(self, store: Store) -> None:
        self._db = store.db

    def __len__(self) -> int:
        return self._db.execute("SELECT count(*) FROM events").fetchone()[0]

    def add(self, event: Row) -> None:
        self._db.execute("INSERT INTO events (line) VALUES (?)", [json.dumps(event)])

    def oldest(self, count: int) -> dict[int, str]:
        """Lines of JSON by their number."""
        query = f"SELECT id, line FROM events ORDER BY tries / {_TRIES_IN_TURN}, id LIMIT ?"
        return dict(self._db.execute(query, [count]))

    def was_tried(self) -> bool:
        return bool(self._db.execute("SELECT 1 FROM events WHERE tries").fetchone())

    def settle(self, numbers: list[int], delivered: bool) -> None:
        change = "DELETE FROM events" if delivered else "UPDATE events SET tries = tries + 1"
        self._db.executemany(f"{change} WHERE id = ?", [(number,) for number in numbers])

    def is_news(self, alarm: str) -> bool:
        """True the first time that an alarm's identity is given, in this run or any other."""
        added = self._db.execute("INSERT OR IGNORE INTO told_alarms VALUES (?)", [alarm])
        return added.rowcount > 0
