import pytest

from streaks.common.text import decode

TEXT = "température\n\n1,5\n"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
def test_every_way_of_saving_gives_one_text(encoding, newline):
    assert decode((TEXT.replace("\n", newline) + "\x1a").encode(encoding)) == TEXT


def test_a_stray_byte_or_padding_leaves_the_rest_alone():
    assert decode(TEXT.encode() + b"\xb0" + bytes(500)) == TEXT + "°"
    assert decode(TEXT.encode() + b"\xb0", code_page="ascii") == TEXT + "\ufffd"
