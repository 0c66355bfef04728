import os
import re
import subprocess
from dataclasses import dataclass
from html import unescape
from shutil import which

import pytest

_OFFLINE = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --enable-logging=stderr --virtual-time-budget=10000 "
    "--window-size=1280,800"
)


@dataclass
class Page:
    """What a browser made of a page, once its scripts had run."""

    title: str
    cells: list[str]
    charts: int  # those in which a line or a bar was drawn
    console: list[str]
    buttons: set[str]


@pytest.fixture
def browser(tmp_path):
    """Open a file in Chromium, which can resolve no host."""
    program = next(filter(None, map(which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("no Chromium on the PATH")
    flags = [*_OFFLINE.split(), "--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")

    def open_page(path):
        done = subprocess.run([program, *flags, "--dump-dom", path.as_uri()], capture_output=True, timeout=120)
        dom = re.sub(r"(?s)<script.*?</script>", "", done.stdout.decode())
        plots = dom.split('class="plotly-graph-div')[1:]
        return Page(
            title=unescape(re.search(r"<title>(.*?)</title>", dom)[1]),
            cells=[unescape(cell) for cell in re.findall(r"<t[dh](?: [^>]*)?>(.*?)</t[dh]>", dom)],
            charts=sum(
                bool(re.search(r'class="js-line" d="M|class="point"(><path| transform)|class="hm"><image', plot))
                for plot in plots
            ),
            buttons=set(re.findall(r'data-title="(.*?)"', dom)),
            console=[line for line in done.stderr.decode(errors="replace").splitlines() if ":CONSOLE" in line],
        )

    return open_page
