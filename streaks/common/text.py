"""Text as editors save it, and words for messages."""

import codecs
import re
import time

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(content: bytes, code_page: str = "cp1252") -> str:
    """Text in any Unicode form, with plain line ends and without byte-order or end marks.

    Bytes that are not UTF-8 are read in `code_page` one by one, so that a stray one does not spoil
    the text around it. What cannot be read at all becomes U+FFFD.
    """
    if encoding := _wide_encoding(content):
        text = content.decode(encoding, "replace")
    else:
        text = re.sub(
            "[\udc80-\udcff]",
            lambda stray: bytes([ord(stray[0]) & 0xFF]).decode(code_page, "replace"),
            content.decode("utf-8", "surrogateescape"),
        )
    # Files that were joined end to end have byte-order marks inside.
    return re.sub(r"\r+\n?", _line_ends, text.replace("\ufeff", "").rstrip("\0\x1a"))


def _line_ends(run: re.Match[str]) -> str:
    """Returns before a line feed are one line end, however often the file was converted."""
    return "\n" if run[0].endswith("\n") else "\n" * len(run[0])


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:1000].rstrip(b"\0")
    if start.count(0) <= len(start) / 4:
        return None
    return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def utc_now() -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
