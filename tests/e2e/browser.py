"""Chromium, and a page that checks what it downloads."""

import os
import shutil
import tempfile

from rig.process import run, wait_until

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --dump-dom"
).split() + ["--no-sandbox"] * (os.geteuid() == 0)


def summing_script(*urls):
    """It adds "sum" and each one's Adler-32 to the page."""
    return f"""for (const url of {list(urls)}) {{
        const request = new XMLHttpRequest();
        request.open("GET", url, false);
        request.overrideMimeType("text/plain; charset=x-user-defined");
        request.send();
        let low = 1, high = 0;
        for (const c of request.responseText)
            high = (high + (low = (low + (c.charCodeAt(0) & 255)) % 65521)) % 65521;
        document.body.append("sum " + (high * 65536 + low) + ";");
    }}"""


def browse(rig, url, *flags):
    """The page as a new profile has it once it has loaded."""
    # Chromium drops its requests when an address appears, as a new link's does after DAD.
    wait_until(lambda: rig.outside.ip("-6 address show scope link -tentative"), "DAD had ended")
    profile = tempfile.mkdtemp(dir=rig.directory)
    return run(shutil.which("chromium"), *FLAGS, f"--user-data-dir={profile}", *flags, url)
