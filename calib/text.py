"""Text as users save and spell it."""

import codecs
import json
import re
import unicodedata
from typing import Any

import tomli_w

WESTERN = "cp1252"
_SMALL_WORDS = {"and", "of", "the"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_LOWER, _UPPER = "ßà-ïñ-öø-üÿœ", "À-ÏÑ-ÖØ-ÜŒ"
_ACCENTED = _LOWER + _UPPER
_LETTER = f"A-Za-z{_ACCENTED}"
_SPACING = "\xa0–—’…«»·"
_SIGNS = "‘“”„€£©®™°±²³µ½¼¾×§•ºª¿¡†‡‰´"
_NOT_WESTERN = re.compile(
    "|".join(
        (
            f"[^\0-\x7f{_ACCENTED}{_SPACING}{_SIGNS}]",
            f"[{_ACCENTED}]{{3}}",
            f"(?<![{_LETTER}])[{_ACCENTED}]{{2}}(?![{_LETTER}])",
            f"[a-z{_LOWER}][{_UPPER}]",
            f"[{_LETTER}][{_SIGNS.replace('´', '')}][{_LETTER}]",
            f"[{_UPPER}][{_SIGNS}«»·]",
            f"[{_SIGNS}«»·][{_SIGNS}{_ACCENTED}]{{2}}",
        )
    )
)
"""What other alphabets turn into when they are read as Windows-1252, and Western words do not have."""


class UnknownEncodingError(UnicodeError):
    """Text that is neither Unicode nor like a Western language. The message says where."""


def find_encoding(content: bytes, stated: str | None = None) -> str:
    """UTF-8, -16 or -32; or else the one stated; or else Windows-1252, if that gives Western words.

    Raises UnicodeError for what is not text in that encoding.
    """
    head = content[:400]
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    elif encoding is None and content.isascii():
        encoding = stated or "utf-8"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
        encoding = stated or WESTERN
        text = content.decode(encoding, "strict" if stated else "replace")
        if not stated and "\0" not in text and (odd := _NOT_WESTERN.search(text)):
            line = text.count("\n", 0, odd.start()) + 1
            raise UnknownEncodingError(f"line {line} would read '{word_at(text, odd.start())}'") from None
    if "\0" in text:
        raise UnicodeError("binary content")
    return encoding or "utf-8"


def word_at(text: str, place: int) -> str:
    before, after = (re.split(r'[\t\r\n,;|"]', part) for part in (text[max(place - 20, 0) : place], text[place:][:20]))
    return (before[-1] + after[0]).strip()


def fold(name: str) -> str:
    """One key for `North West`, `north_west` and `NORTH-WEST `."""
    plain = unicodedata.normalize("NFKC", name).casefold().replace("&", " and ").replace("’", "'")
    return "_".join(re.split(r"[\s_\-–]+", plain.strip())).strip("_")


def words_of(heading: str) -> str:
    """`fold`, with `newCases` and `cases.new` split too."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])|[.()/+]", "_", heading))


def matches(pattern: str, heading: str) -> bool:
    return re.search(pattern, words_of(heading)) is not None


def place(region: str) -> str:
    """`north_west` becomes North West. A name with capitals of its own is left as it is."""
    if not region.replace("_", "").isalpha() or not region.islower():
        return region
    words = region.split("_")
    return " ".join(word if at and word in _SMALL_WORDS else word.capitalize() for at, word in enumerate(words))


def region_title(region: str) -> str:
    return {"": "All regions", "all": "Whole population"}.get(region) or place(region)


def toml_line(key: str, value: Any) -> str:
    """tomli_w would spread a table or a list over several lines."""
    name = tomli_w.dumps({key: 0}).removesuffix(" = 0\n")
    if isinstance(value, dict):
        return f"{name} = {{ {', '.join(map(toml_line, value, value.values()))} }}"
    if isinstance(value, list):
        return f"{name} = {json.dumps(value, ensure_ascii=False)}"
    return tomli_w.dumps({key: value})[:-1]
