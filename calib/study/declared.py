"""The parameters of a registered model or kind of data, as its author declares them."""

import math
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from calib.errors import problem, suggestion
from calib.study.parameters import Parameter

_FIELDS = ("default", "meaning", "label", "source", "range")


def declared_parameters(given: Any, where: str, taken: Iterable[str], *also: str) -> dict[str, dict[str, Any]]:
    """As entries of a defaults file. Each is a number, a prior, or a mapping of `_FIELDS` and `also`."""
    if not isinstance(given, Mapping):
        raise problem(where, "`parameters` is not a mapping", 'Write it as {"rate": "LogNormal(0, 1)", "days": 3}.')
    entries: dict[str, dict[str, Any]] = {}
    for name, stated in given.items():
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", str(name)) or name in taken:
            raise problem(where, f"a parameter cannot be called {name!r}", "Rename it, with letters, digits and _.")
        entry = dict(stated) if isinstance(stated, Mapping) else {"default": stated}
        for key in entry.keys() - {*_FIELDS, *also}:
            raise problem(f"{where}, {name}", f"unknown key '{key}'", suggestion(str(key), (*_FIELDS, *also)))
        try:
            low, high = map(float, entry.get("range", (-math.inf, math.inf)))
        except (TypeError, ValueError):
            raise problem(f"{where}, {name}", "its `range` is not two numbers", "Write it as (0, 1).") from None
        default, in_words = entry.get("default"), name[0].upper() + name[1:].replace("_", " ")
        entry |= {"range": [low, high], "default": float(default) if isinstance(default, Real) else default}
        entries[name] = {"meaning": entry.get("label", in_words), "source": "The extension's default"} | entry
        Parameter(**entries[name]).read(entry["default"], f"{where}, {name}")
    return entries
