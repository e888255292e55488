"""The files of docs/extending.md, as its reader would save them."""

import re

from tests.studies import ROOT

FILES = dict(re.findall(r"```\w+\n# (\S+)\n(.*?)```", (ROOT / "docs" / "extending.md").read_text("utf-8"), re.DOTALL))


def executed(name):
    """As a script or a notebook would be, so that no worker can import it."""
    exec(FILES[name], names := {"__name__": "__main__"})
    return names
