"""From a table's name or address to its bytes: found, checked against its checksum, and unpacked."""

import gzip
import hashlib
import io
import os
import re
import zipfile
import zlib
from contextlib import suppress
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from calib import limits
from calib.errors import listing, problem

ZIP_MARK = b"PK\x03\x04"
_MOST_FILES_SEARCHED = 5_000


class File(NamedTuple):
    origin: str
    content: bytes
    sha256: str
    """As it was stored, before any unpacking."""


def is_address(name: object) -> bool:
    return isinstance(name, str) and re.match(r"\s*[a-z]{2,}://", name, re.IGNORECASE) is not None


def short_name(name: str | Path) -> str:
    """A report is sent on, and should carry neither the author's folders nor a key in an address."""
    text = re.split("[?#]", str(name))[0] if is_address(name) else str(name).replace("\\", "/")
    return PurePosixPath(text).name.rpartition("@" if is_address(name) else "/")[2]


def read_file(name: str, sha256: str | None, folders: tuple[Path, ...], wanted_by: str) -> File:
    """`folders` are the study's own, and then any --data-dir."""
    if is_address(name):
        path, origin = _local_copy(name, sha256, folders[1:]) or _downloaded(name, sha256, wanted_by), short_name(name)
    else:
        path = _locate(name, folders, wanted_by)
        origin = os.path.normpath(path)
    try:
        limits.check_bytes(origin, path.stat().st_size)
        content = path.read_bytes()
    except OSError as error:
        remedy = "Check its permissions, and close it in other programs."
        raise problem(origin, f"it cannot be read ({error.strerror})", remedy) from None
    found = hashlib.sha256(content).hexdigest()
    if sha256 not in (None, found):
        cause = f"its checksum is {found}, and the study expects {sha256}"
        raise problem(origin, cause, "If the file was meant to change, update or remove `sha256`.")
    try:
        return File(origin, _unpacked(content, origin), found)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, UnicodeError) as error:
        cause = f"it is not a readable workbook or archive ({error})"
        raise problem(origin, cause, "Download or save it again.") from None


def _locate(name: str, folders: tuple[Path, ...], wanted_by: str) -> Path:
    looked = []
    for folder in folders:
        with suppress(OSError, RuntimeError):  # a name that is too long, or ~ with no such user
            path = folder / Path(name.replace("\\", "/")).expanduser()
            if path.is_file():
                return path
            looked.append(str(path.parent))
    remedy = "Correct the name, or give the folder that holds it with --data-dir."
    raise problem(wanted_by, f"there is no file '{name}' (looked in {' or '.join(dict.fromkeys(looked))})", remedy)


def _local_copy(url: str, sha256: str | None, folders: tuple[Path, ...]) -> Path | None:
    """A file with the same ending and checksum, whatever it has been named."""
    ending = PurePosixPath(short_name(url)).suffix
    for folder in folders if sha256 else ():
        for path in islice(folder.rglob("*"), _MOST_FILES_SEARCHED):
            with suppress(OSError):
                if path.name.endswith(ending) and path.is_file() and path.stat().st_size <= limits.FILE_BYTES:
                    with path.open("rb") as file:
                        if hashlib.file_digest(file, "sha256").hexdigest() == sha256:
                            return path
    return None


def _downloaded(url: str, sha256: str | None, wanted_by: str) -> Path:
    from calib.tables.download import cached

    if not url.strip().casefold().startswith(("http://", "https://")):
        raise problem(wanted_by, f"'{url}' is not an http or https address", "Download the file and give its path.")
    return cached(url.strip(), sha256, wanted_by)


def _unpacked(content: bytes, origin: str) -> bytes:
    """The one file in a .gz or .zip. A workbook is a .zip too, and stays as it is."""
    if content.startswith(b"\x1f\x8b"):
        with gzip.open(io.BytesIO(content)) as packed:
            content = packed.read(limits.FILE_BYTES + 1)
        limits.check_bytes(origin, len(content), "unpacks to")
    if not content.startswith(ZIP_MARK):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        # zipfile never gives more than a member's stated size, so the sizes can be trusted.
        limits.check_bytes(origin, sum(member.file_size for member in archive.infolist()), "unpacks to")
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if "[Content_Types].xml" in names or "content.xml" in names:
            return content
        if len(names) == 1 and not (inner := archive.read(names[0])).startswith(ZIP_MARK):
            return inner
    remedy = "Unpack it and name the table, or save a spreadsheet as .xlsx."
    raise problem(origin, f"it is an archive of {listing(names)}", remedy)
