import html
import json
import os
import re
import subprocess

from command import noctule
from small_runs import sets

NAME = '<img src=x onerror=alert(1)> & "it\'s"'
SWEEP = f"""
base = "batnet-smoke"
seeds = [0, 1]
variants = [{{ name = "plain" }}, {{ name = {json.dumps(NAME)}, set.model.batnet.context_width = 4 }}]
"""
# Added to a copy of the page, to tell what the browser made of it.
PROBE = """<script>addEventListener("load", () => {
    const all = selector => [...document.querySelectorAll(selector)];
    const inside = shape => {
        const own = shape.getBoundingClientRect(), chart = shape.ownerSVGElement.getBoundingClientRect();
        return own.left >= chart.left && own.right <= chart.right && own.top >= chart.top && own.bottom <= chart.bottom;
    };
    document.body.textContent = JSON.stringify({
        names: all("#scores td:first-child").map(cell => cell.textContent),
        pictureWidths: all("img").map(picture => picture.naturalWidth),
        lines: all("polyline").filter(inside).length,
        dots: all("circle").filter(inside).length,
        clippedTexts: all("svg text").filter(text => !inside(text)).length,
        fetched: performance.getEntriesByType("resource").length,
        overflow: document.documentElement.scrollWidth - innerWidth,
    });
});</script>"""


def test_the_page_shows_everything_and_needs_nothing_else(bands, tmp_path):
    (tmp_path / "sweep.toml").write_text(SWEEP)
    settings = sets(data__root=bands, data__val_split="val", train__steps=20, train__validate_every=10)
    noctule("sweep", tmp_path / "sweep.toml", "--out", tmp_path / "out", *settings)
    noctule("report", tmp_path / "out")
    (tmp_path / "alone.html").write_text((tmp_path / "out/report.html").read_text() + PROBE)

    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    for width in (1280, 500):
        command = ["chromium", *flags, f"--window-size={width},900", "--dump-dom", (tmp_path / "alone.html").as_uri()]
        page = subprocess.run(command, check=True, capture_output=True, text=True, timeout=120).stdout
        seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", page, re.DOTALL)[1]))
        assert seen["names"] == ["plain", NAME]
        assert seen["pictureWidths"] == [80] * 12
        assert (seen["lines"], seen["dots"], seen["clippedTexts"], seen["fetched"]) == (8, 4, 0, 0)
        assert seen["overflow"] <= 0
