"""Data by web address, against a server on this computer."""

import hashlib

import pytest

from calib import limits
from calib.errors import InputError, WorkStoppedError
from calib.tables import download
from tests.studies import households, inputs_of

CONTENT = b"size,infected,households\n2,1,30\n3,3,12\n"
SHA256 = hashlib.sha256(CONTENT).hexdigest()


@pytest.fixture
def read(server):
    server.answer = lambda path: CONTENT

    def inputs(data_dir=None, sha256=SHA256):
        study = households("final_sizes", f"{server.address}/homes.csv?key=private", sha256=sha256)
        return inputs_of(study, data_dir)

    return inputs


@pytest.fixture
def cached(tmp_path):
    return lambda: [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_a_file_is_downloaded_once_and_again_if_its_copy_is_damaged(read, server, cached):
    first, second = read(), read()
    assert first.datasets[0].rows["households"].tolist() == second.datasets[0].rows["households"].tolist() == [30, 12]
    assert first.files == [{"use": "final_sizes", "file": "homes.csv", "sha256": SHA256}]
    assert len(server.asked) == 1
    (copy,) = cached()
    copy.write_bytes(CONTENT.replace(b"30", b"31"))
    assert read().datasets[0].rows["households"].tolist() == [30, 12]
    assert len(server.asked) == 2


def test_a_copy_in_the_data_folder_is_found_by_its_checksum(read, server, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "homes.csv").write_bytes(CONTENT.replace(b"30", b"31"))
    (tmp_path / "data" / "renamed.csv").write_bytes(CONTENT)
    assert read(tmp_path / "data").datasets[0].rows["households"].tolist() == [30, 12]
    assert server.asked == []


@pytest.mark.parametrize(
    ("sha256", "message"), [(None, f'add `sha256 = "{SHA256}"`'), ("0" * 64, f"has the checksum {SHA256}")]
)
def test_a_missing_or_wrong_checksum_is_refused_with_the_right_one(read, cached, sha256, message):
    with pytest.raises(InputError, match=message):
        read(sha256=sha256)
    assert cached() == []


def test_passing_failures_are_retried_after_as_long_as_the_server_asks(read, server):
    server.mishaps = [503, 429, "cut short"]
    assert read().datasets[0].rows["households"].tolist() == [30, 12]
    assert server.pauses == [1, 40, 15]


@pytest.mark.parametrize(
    ("mishap", "limit", "message"),
    [
        (500, {}, "answered 500"),
        ("cut short", {}, "broke off"),
        ("silence", {"_SILENCE_SECONDS": 0.05}, "took too long"),
        (None, {"_WHOLE_SECONDS": -1}, "took too long"),
    ],
)
def test_a_server_that_keeps_failing_leaves_no_file(read, server, cached, monkeypatch, mishap, limit, message):
    for name, seconds in limit.items():
        monkeypatch.setattr(download, name, seconds)
    server.mishaps = [mishap] * 4
    with pytest.raises(WorkStoppedError, match=f"in 4 tries: .*{message}.*--data-dir"):
        read()
    assert cached() == []


def test_a_wrong_address_is_not_retried(read, server):
    server.mishaps = [404]
    with pytest.raises(InputError, match=r"404.*Check the address"):
        read()
    assert len(server.asked) == 1


@pytest.mark.parametrize("mishap", [None, "no length"])
def test_a_download_past_the_size_limit_is_refused(read, server, cached, monkeypatch, mishap):
    monkeypatch.setattr(limits, "FILE_BYTES", len(CONTENT) - 1)
    server.mishaps = [mishap]
    with pytest.raises(InputError, match="holds more than"):
        read()
    assert cached() == []
