"""The API of the UKHSA data dashboard. Its paths, paging and fields follow UKHSA-Internal/data-dashboard-api."""

import json
from collections import Counter
from typing import Any
from urllib.parse import quote

import pandas as pd

from calib import limits
from calib.errors import WorkStoppedError, problem
from calib.progress import Progress
from calib.tables.download import get
from calib.tables.ukhsa_topics import path_of

ADDRESS = "https://api.ukhsa-dashboard.data.gov.uk"
INCOMPLETE, WEEK = "in_reporting_delay_period", "epiweek"
_PAGE_SIZE = 365
"""The most that it allows. Unasked, it gives 5."""
_FIELDS = {"date": "date", "geography": "region", "age": "age", "sex": "sex", "stratum": "stratum"}
_LABELS = list(_FIELDS.values())
_COLUMNS = _FIELDS | {"metric_value": "count", INCOMPLETE: INCOMPLETE}
_WHERE = "fetch ukhsa"


def download(
    metric: str, geographies: list[str], geography_type: str, topic: str | None, address: str, progress: Progress
) -> pd.DataFrame:
    """date, region, age, sex, stratum, count, whether UKHSA expects to revise it, and if weekly its epiweek."""
    topics = path_of(topic or metric.split("_")[0])
    if len(topics) != 3 or not geographies:
        remedy = "Give at least one geography, and a topic as NAME or as THEME/SUB_THEME/NAME."
        raise problem(_WHERE, "the request is not complete", remedy)
    records = []
    for geography in dict.fromkeys(geographies):
        steps = ("themes", "sub_themes", "topics", "geography_types", "geographies", "metrics")
        values = (*topics, geography_type, geography, metric)
        path = "".join(f"/{step}/{quote(value, safe='')}" for step, value in zip(steps, values, strict=True))
        with progress.task(f"Fetching {geography}"):
            found = _all_rows(address.rstrip("/") + path)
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
    if rows["date"].nunique() > 1 and (rows["date"].dt.day_of_week == 0).all():  # a week is dated by its Monday
        rows[WEEK] = [record.get(WEEK) for record in records]
    if rows.duplicated(_LABELS).any():
        raise WorkStoppedError(f"{_WHERE}: some rows came twice, so others may be missing. Try again.")
    return rows.sort_values(_LABELS, ignore_index=True)


def _all_rows(url: str) -> list[Any]:
    """The server orders by date alone, so a date that spans two pages may repeat some rows and lack others."""
    records = _all_pages(url)
    try:
        labels = Counter(tuple(str(record.get(field)) for field in _FIELDS) for record in records)
    except AttributeError:
        raise _unexpected("its rows are not as expected") from None
    for date in sorted({date for (date, *_), times in labels.items() if times > 1})[: len(records) // _PAGE_SIZE]:
        again = [record for record in _all_pages(url, f"date={quote(date)}&") if record.get("date") == date]
        if len(again) == sum(record.get("date") == date for record in records):
            records = [*(record for record in records if record.get("date") != date), *again]
    return records


def _all_pages(url: str, chosen: str = "") -> list[Any]:
    """Pages are asked for by number, so that no answer can send us to another server."""
    records: list[Any] = []
    page, promised = 1, None
    while True:
        content = get(f"{url}?format=json&{chosen}page_size={_PAGE_SIZE}&page={page}", _WHERE)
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
