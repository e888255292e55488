"""The names of months and weekdays, in English and from Unicode's CLDR in the main European languages."""

import re
import unicodedata
from collections import defaultdict
from functools import cache

_ENGLISH = "january february march april may june july august september october november december"
_USUAL = {each: at for at, name in enumerate(_ENGLISH.split(), 1) for each in (name, name[:3])}
_USUAL |= {"sept": 9, "mrz": 3, "maerz": 3, "setiembre": 9}
_LANGUAGES = "ca cs da de de_AT el es fi fr hu it nb nl pl pt ro ru sv tr uk"


def month_of(word: str) -> int | None:
    if not word.isalpha():
        return None
    return _USUAL.get(word) or _names()[0].get(_plain(word))


def is_weekday(word: str) -> bool:
    return bool(re.match("mon|tue|wed|thu|fri|sat|sun", word)) or (word.isalpha() and _plain(word) in _names()[1])


def _plain(word: str) -> str:
    return "".join(filter(str.isalpha, unicodedata.normalize("NFKD", word.casefold())))


@cache
def _names() -> tuple[dict[str, int], set[str]]:
    """A word that is one month in one language and another in the next is left out."""
    from babel import Locale

    months, weekdays = defaultdict[str, set[int]](set), set[str]()
    for locale in map(Locale.parse, _LANGUAGES.split()):
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                weekdays |= {_plain(name.split("-")[0]) for name in locale.days[context][width].values()}
                for number, name in locale.months[context][width].items():
                    months[_plain(name.split()[-1])].add(number)
    return {name: min(numbers) for name, numbers in months.items() if len(numbers) == 1}, weekdays
