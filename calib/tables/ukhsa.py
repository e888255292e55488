"""The API of the UKHSA data dashboard. Its paths, paging and fields follow UKHSA-Internal/data-dashboard-api."""

import json
from typing import Any
from urllib.parse import quote

import pandas as pd

from calib import limits
from calib.errors import WorkStoppedError, problem
from calib.progress import Progress
from calib.tables.download import get

ADDRESS = "https://api.ukhsa-dashboard.data.gov.uk"
INCOMPLETE = "in_reporting_delay_period"
_PAGE_SIZE = 365
"""The most that it allows. Unasked, it gives 5."""
_FIELDS = {"date": "date", "geography": "region", "age": "age", "sex": "sex", "stratum": "stratum"}
_LABELS = list(_FIELDS.values())
_COLUMNS = _FIELDS | {"metric_value": "count", INCOMPLETE: INCOMPLETE}
_USUAL_THEME = ("infectious_disease", "respiratory")
_WHERE = "fetch ukhsa"


def download(
    metric: str, geographies: list[str], geography_type: str, topic: str | None, address: str, progress: Progress
) -> pd.DataFrame:
    """date, region, age, sex, stratum, count, and whether UKHSA expects to revise it."""
    # A metric's name begins with its topic's, which alone has a capital in the case of influenza.
    named = topic or metric.split("_")[0].replace("influenza", "Influenza")
    topics = named.split("/") if "/" in named else [*_USUAL_THEME, named]
    if len(topics) != 3 or not geographies:
        remedy = "Give at least one geography, and a topic as NAME or as THEME/SUB_THEME/NAME."
        raise problem(_WHERE, "the request is not complete", remedy)
    records = []
    for geography in dict.fromkeys(geographies):
        steps = ("themes", "sub_themes", "topics", "geography_types", "geographies", "metrics")
        values = (*topics, geography_type, geography, metric)
        path = "".join(f"/{step}/{quote(value, safe='')}" for step, value in zip(steps, values, strict=True))
        with progress.task(f"Fetching {geography}"):
            found = _all_pages(address.rstrip("/") + path)
        if not found:
            raise problem(
                _WHERE,
                f"there are no rows of {metric} for the {geography_type} '{geography}' under {'/'.join(topics)}",
                f"Check their spelling and capitals, and --topic. {address.rstrip('/')}/themes/ lists what there is.",
            )
        records += found
    try:
        rows = pd.DataFrame([[record[field] for field in _COLUMNS] for record in records], columns=[*_COLUMNS.values()])
        rows = rows.astype({"count": float}).assign(date=pd.to_datetime(rows["date"], format="%Y-%m-%d"))
        if rows[INCOMPLETE].dtype != bool:
            raise TypeError(f"{INCOMPLETE} is not true or false")
    except (KeyError, TypeError, ValueError) as error:
        raise _unexpected(f"its rows are not as expected ({error!r:.100})") from None
    # The server orders by date alone, so rows of one date can change places between pages.
    if rows.duplicated(_LABELS).any():
        raise WorkStoppedError(f"{_WHERE}: some rows came twice, so others may be missing. Try again.")
    return rows.sort_values(_LABELS, ignore_index=True)


def _all_pages(url: str) -> list[Any]:
    """Pages are asked for by number, so that no answer can send us to another server."""
    records: list[Any] = []
    page, promised = 1, None
    while True:
        content = get(f"{url}?format=json&page_size={_PAGE_SIZE}&page={page}", _WHERE)
        try:
            answer = json.loads(content)
            count, results, is_last = int(answer["count"]), list(answer["results"]), answer["next"] is None
        except (ValueError, KeyError, TypeError) as error:
            raise _unexpected(f"page {page} is not the JSON expected ({error!r:.100})") from None
        limits.check_shape(_WHERE, count, len(_COLUMNS))
        records += results
        promised = count if promised is None else promised
        if count != promised or len(records) > count or (len(records) < count and (is_last or not results)):
            raise WorkStoppedError(
                f"{_WHERE}: {promised:,} rows were promised, and page {page} does not agree. The data may have been "
                "updated meanwhile. Try again."
            )
        if len(records) == count:
            return records
        page += 1


def _unexpected(cause: str) -> WorkStoppedError:
    return WorkStoppedError(f"{_WHERE}: {cause}. Try again later. If it stays so, the API may have changed.")
