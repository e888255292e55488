"""Pages as a reader's browser shows them."""

import os
import shutil

import pytest

WIDTHS = {"desktop": 1280, "phone": 360}
_NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")
_OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"
_BROKEN_IMAGES = "[...document.images].filter(image => !image.naturalWidth).map(image => image.alt)"


def faults_in_browser(*paths):
    """What goes wrong when each page is opened in headless Chromium, at each width."""
    program = next(filter(None, map(shutil.which, _NAMES)), None)
    if program is None:
        (pytest.fail if os.environ.get("CALIB_NEEDS_BROWSER") else pytest.skip)("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    # Not a session's fixture, since Playwright holds this thread's event loop for as long as it runs.
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program) as browser:
        return [
            f"{path.parent.name}/{path.name}, {device}: {fault}"
            for path in paths
            for device, width in WIDTHS.items()
            for fault in _faults(browser, path.resolve().as_uri(), width)
        ]


def _faults(browser, address, width):
    faults = []

    def allow_only_the_page(route):
        if route.request.url == address:
            route.continue_()
        else:
            faults.append(f"it requests {route.request.url}")
            route.abort()

    with browser.new_page(viewport={"width": width, "height": 800}) as page:
        page.route("**/*", allow_only_the_page)
        page.on("console", lambda message: message.type == "error" and faults.append(f"console error: {message.text}"))
        page.on("pageerror", lambda error: faults.append(f"script error: {error.message}"))
        page.goto(address)
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        if (overflow := page.evaluate(_OVERFLOW)) > 0:
            faults.append(f"it scrolls sideways by {overflow} pixels")
        faults += [f"broken image: {name}" for name in page.evaluate(_BROKEN_IMAGES)]
    return faults
