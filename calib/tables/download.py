"""Fetching from the web, with time-outs and retries. A file is in the cache whole and checked, or not at all."""

import hashlib
import os
import time
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any

import requests

from calib import limits
from calib.errors import WorkStoppedError, problem
from calib.version import __version__

_SILENCE_SECONDS = 30.0
_WHOLE_SECONDS = 900.0
_PAUSES_SECONDS: tuple[float, ...] = (1, 4, 15)
_LONGEST_PAUSE_SECONDS = 60
_WORTH_RETRYING = (408, 425, 429)


def get(url: str, where: str) -> bytes:
    """Raises InputError if the address is wrong, and WorkStoppedError if the server keeps failing."""
    pauses = list(_PAUSES_SECONDS)
    while True:
        asked_to_wait = ""
        try:
            headers = {"User-Agent": f"calib/{__version__}"}
            with requests.get(url, headers=headers, stream=True, timeout=_SILENCE_SECONDS) as response:
                failure = f"the server answered {response.status_code} {response.reason}"
                if response.ok:
                    if content := _body(response, where):
                        return content
                    failure = "the server sent nothing"
                elif response.status_code < 500 and response.status_code not in _WORTH_RETRYING:
                    raise problem(where, f"{failure} for {url}", "Check the address.")
                asked_to_wait = response.headers.get("Retry-After", "")
        except requests.Timeout:
            failure = "the server took too long"
        except requests.exceptions.SSLError:
            failure = "the server's certificate could not be checked"
        except requests.RequestException as error:
            if isinstance(error, ValueError):
                raise problem(where, f"'{url}' is not a web address", "Correct it.") from None
            failure = "the connection failed, or broke off"
        if not pauses:
            raise WorkStoppedError(
                f"{where}: {url} could not be fetched in {len(_PAUSES_SECONDS) + 1} tries: {failure}. "
                "Check your connection, or try again later."
            )
        time.sleep(max(pauses.pop(0), min(_seconds(asked_to_wait), _LONGEST_PAUSE_SECONDS)))


def _seconds(retry_after: str) -> float:
    """HTTP allows a number of them, or a date."""
    try:
        return (
            int(retry_after)
            if retry_after.isdecimal()
            else parsedate_to_datetime(retry_after).timestamp() - time.time()
        )
    except ValueError:
        return 0


def _body(response: requests.Response, where: str) -> bytes:
    if (stated := response.headers.get("Content-Length", "")).isdecimal():
        limits.check_bytes(where, int(stated))
    content, deadline = bytearray(), time.monotonic() + _WHOLE_SECONDS
    for chunk in response.iter_content(1 << 14):
        content += chunk
        limits.check_bytes(where, len(content))
        if time.monotonic() > deadline:
            raise requests.Timeout
    return bytes(content)


def cached(url: str, sha256: str | None, where: str) -> Path:
    """The file in the cache, where it is put first if need be."""
    import pooch

    def download(url: str, target: Any, _: Any) -> None:
        try:
            content = get(url, where)
        except WorkStoppedError as error:
            raise WorkStoppedError(f"{error} A copy in the folder given as --data-dir will also do.") from None
        found = hashlib.sha256(content).hexdigest()
        if sha256 is None:
            remedy = f'If you trust what is there now, add `sha256 = "{found}"`.'
            raise problem(where, "a web address needs a checksum, so that the data cannot change unnoticed", remedy)
        if found != sha256:
            cause = f"the file at {url} has the checksum {found}, and the study expects {sha256}"
            raise problem(where, cause, "It has changed, or was damaged. If you trust the new one, update `sha256`.")
        Path(target).write_bytes(content)

    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "calib" / "downloads"
        return Path(pooch.retrieve(url, sha256, sha256 or "unchecked", folder, downloader=download))
    except OSError as error:
        remedy = "Set XDG_CACHE_HOME to a folder that you can write in."
        raise problem(where, f"the download cannot be kept ({error})", remedy) from None
