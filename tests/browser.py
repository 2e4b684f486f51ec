"""Opening reports in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
from types import SimpleNamespace

import pytest

FLAGS = [
    *("--headless", "--dump-dom", "--window-size=800,1000", "--no-first-run"),
    *("--disable-gpu", "--disable-dev-shm-usage", "--disable-quic", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
    # Chromium does not start as root with its sandbox on.
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]
PROBE = """<script>
addEventListener("load", () => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const root = document.documentElement;
  root.dataset.probe = JSON.stringify({
    title: document.title,
    text: document.body.innerText,
    headings: all("h2").map((h) => h.innerText),
    tags: [...new Set(all("main *, header *, nav *").map((e) => e.localName))],
    pictures: all("img").map((i) => ({alt: i.alt, width: i.naturalWidth})),
    addresses: all("[src], [href]").map((e) => (e.src || e.getAttribute("href")).slice(0, 40)),
    requests: performance.getEntriesByType("resource").map((r) => r.name),
    overflow: root.scrollWidth - root.clientWidth,
  });
});
</script>"""


@pytest.fixture
def browse(tmp_path):
    """Open a page in headless Chromium, check what every report promises, and say what it shows.

    The result has `title`, `text`, `headings`, `tags` and `pictures`.
    """
    names = ("chromium", "chromium-browser", "google-chrome")
    browser = next(filter(None, map(shutil.which, names)), None)
    if browser is None:
        pytest.skip("Chromium is not on PATH")

    def open_page(path):
        # The probe goes before the page's own policy, which forbids scripts.
        source = path.read_text(encoding="utf-8")
        charset = '<meta charset="utf-8">'
        probed = tmp_path / "probed.html"
        probed.write_text(source.replace(charset, charset + PROBE, 1), encoding="utf-8")
        shown = subprocess.run(
            [browser, *FLAGS, f"--user-data-dir={tmp_path / 'profile'}", probed.as_uri()],
            capture_output=True,
            encoding="utf-8",
            timeout=180,
            check=True,
        )
        found = re.search(r'data-probe="([^"]*)"', shown.stdout)
        assert found, shown.stderr
        page = SimpleNamespace(**json.loads(html.unescape(found[1])))
        assert page.requests == []
        assert all(address.startswith(("data:", "#")) for address in page.addresses)
        assert all(picture["width"] > 0 and picture["alt"] for picture in page.pictures)
        assert page.overflow == 0
        assert page.headings[-1] == "How to repeat this"
        return page

    return open_page
