"""`calib fetch`: a series from an agency."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from calib.errors import problem, suggestion
from calib.progress import Progress
from calib.results.destination import check_file
from calib.results.folder import store
from calib.tables import ukhsa


def fetch(
    source: str,
    metric: str,
    out: str | Path | None = None,
    *,
    geography: str | Sequence[str] = "England",
    geography_type: str = "Nation",
    topic: str | None = None,
    url: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Download a series from an agency, and with `out` write it as a CSV file. The one `source` is "ukhsa".

    `url` takes the place of the service's own address. If the server keeps failing, this raises `WorkStoppedError`
    and writes nothing.
    """

    if source.casefold() != "ukhsa":
        raise problem("fetch", f"there is no source '{source}'", suggestion(source, ["ukhsa"]))
    if out is not None:
        check_file(Path(out), overwrite)
    places = [geography] if isinstance(geography, str) else list(geography)
    rows = ukhsa.download(metric, places, geography_type, topic, url or ukhsa.ADDRESS, Progress(progress))
    if out is not None:
        store({Path(out).name: rows}, Path(out).parent, digits=15)
    return rows
