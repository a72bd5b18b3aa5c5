"""A headless Chromium that draws in software and reaches no network."""

import os
import shutil
from contextlib import contextmanager

FLAGS = (
    "--headless",
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--force-prefers-reduced-motion",  # views then change at once
)
# The fence waits until the frame is really drawn.
_WHOLE_FRAME = """
const done = arguments[0], gl = viewer.stage.renderer.getContext();
const until = (isSo, then) => (isSo() ? then() : setTimeout(until, 5, isSo, then));
until(() => viewer.stage.isWhole, () => {
  const fence = gl.fenceSync(gl.SYNC_GPU_COMMANDS_COMPLETE, 0);
  gl.flush();
  until(() => gl.getSyncParameter(fence, gl.SYNC_STATUS) === gl.SIGNALED, () => done(performance.now() / 1000));
});
"""


def programs():
    """The browser and its driver, each None if it is not on PATH."""
    return shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")


@contextmanager
def chromium(width=1200, height=750, flags=()):
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location, driver = programs()
    for flag in (*FLAGS, *flags, *(["--no-sandbox"] if os.geteuid() == 0 else [])):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        yield browser


def whole_frame(browser):
    """Wait for a frame with every point. Returns the seconds since the page was asked for."""
    return browser.execute_async_script(_WHOLE_FRAME)
