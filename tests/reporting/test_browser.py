import socket

from tests.browser import faults_in_browser


def test_the_report_needs_no_network_and_fits_a_phone(synthetic):
    assert faults_in_browser(synthetic.folder / "report.html") == []


def test_each_kind_of_fault_is_seen(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"http://127.0.0.1:{server.getsockname()[1]}/logo.png"
        (tmp_path / "page.html").write_text(
            f'<!doctype html><p style="width: 600px">Wide</p><img src="{address}" alt="logo">'
            '<script>console.error("said"); throw Error("thrown")</script>'
        )
        faults = "\n".join(faults_in_browser(tmp_path / "page.html"))
    for device in ("desktop", "phone"):
        for fault in (f"it requests {address}", "console error: said", "script error: thrown", "broken image: logo"):
            assert f"{device}: {fault}" in faults
    assert "phone: it scrolls sideways" in faults
    assert "desktop: it scrolls sideways" not in faults
