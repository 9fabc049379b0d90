"""The size of a web map, and how soon a browser shows it: `python -m benchmarks.pages`."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

from benchmarks import jobs
from tests.browser import pages

PAINTED = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


def main() -> None:
    result = jobs.tested_map(20_000)
    with tempfile.TemporaryDirectory() as folder, pages.chromium() as browser:
        ours, theirs = Path(folder, "ours.html"), Path(folder, "theirs.html")
        result.spassoc.explore(tiles=None).save(ours)
        result.explore("a_moran_label", tiles=None).save(theirs)
        began = time.perf_counter()
        page, errors = pages.opened(browser, ours)
        page.evaluate(PAINTED)
        seconds, size = time.perf_counter() - began, ours.stat().st_size
        assert not errors
        print(f"{size / 1e6:.1f} MB, {size / theirs.stat().st_size:.0%} of geopandas'.")
        print(f"Shown after {seconds:.1f} seconds.")


if __name__ == "__main__":
    main()
