"""Signs of life for a supervisor: a file that any can poll, and systemd's watchdog."""

import json
import os
import socket
import sys
from contextlib import suppress
from pathlib import Path

from streaks.common.files import write_atomically
from streaks.common.text import utc_now

STATUS_FILE = "status.json"
STATUS_VERSION = 1


def show_alive(folder: Path, state: str, **facts: object) -> None:
    status = {"format_version": STATUS_VERSION, "time": utc_now(), "pid": os.getpid()}
    text = json.dumps(status | {"state": state} | facts)
    write_atomically({folder / STATUS_FILE: [f"{text}\n".encode()]})
    _notify_systemd("STOPPING=1" if state == "stopped" else f"READY=1\nWATCHDOG=1\nSTATUS={state}")


def _notify_systemd(message: str) -> None:
    """As sd_notify(3) describes: a datagram to a socket, in whose name @ stands for a zero byte."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if sys.platform == "linux" and address.startswith(("/", "@")):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), f"\0{address[1:]}" if address[0] == "@" else address)
