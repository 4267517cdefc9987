"""IRAF's WAT cards, which hold the distortion of TNX and ZPX, respelled for wcslib.

wcslib cuts the string short at a card that ends in a space, and drops every coefficient that
follows a zero.
"""

import re

from streaks.frames.fits.header import Header, parse_number

_WIDTH = 68  # of a card's share of the string
_CONTROLS = 4  # the whole numbers that come before a polynomial's ranges and coefficients


def wat_cards(header: Header) -> dict[str, str]:
    cards = {}
    for axis in (1, 2):
        text = _unbroken(_words(_joined(header, axis)))
        for number, start in enumerate(range(0, len(text), _WIDTH), start=1):
            cards[f"WAT{axis}_{number:03}"] = text[start : start + _WIDTH]
    return cards


def _joined(header: Header, axis: int) -> str:
    """The string runs on from card to card, and its trailing spaces may have been stripped."""
    keys = sorted(filter(re.compile(rf"WAT{axis}_\d{{3}}").fullmatch, header.cards))
    parts = (header.cards[key].split("'") for key in keys)
    return "".join(part[1].ljust(_WIDTH) for part in parts if len(part) > 1)


def _words(text: str) -> list[str]:
    settings, _, rest = text.partition('"')
    numbers = rest.partition('"')[0].split()
    words = re.sub(r"\s*=\s*", "=", settings).split()
    if not (words and numbers):
        return words
    terms = ["1e-30" if parse_number(term) == 0 else term for term in numbers[_CONTROLS:]]
    return [*words[:-1], f'{words[-1]}"{numbers[0]}', *numbers[1:_CONTROLS], *terms, '"']


def _unbroken(words: list[str]) -> str:
    """Join the words. One whose space would end a card gets a leading zero."""
    text = ""
    for word in words:
        ends_card = (len(text) + len(word) + 1) % _WIDTH == 0
        text += (re.sub(r"(?=\d)", "0", word, count=1) if ends_card else word) + " "
    return text.rstrip()
