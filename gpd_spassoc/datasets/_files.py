"""Where example files come from: libpysal, the user's folder, or a pinned download."""

from __future__ import annotations

import importlib.util
import os
from pathlib import Path

from gpd_spassoc._messages import require

REGISTRY = Path(__file__).with_name("registry.txt")  # a line for each file: name, SHA-256, address
FOLDER = "GPD_SPASSOC_DATA"


def shipped(name: str) -> Path:
    """One of libpysal's own files. Its example loader is avoided, as it may go to the network."""
    spec = importlib.util.find_spec("libpysal")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "examples" / name


def public(name: str) -> Path:
    """A public file, with the other parts of a shapefile beside it."""
    if folder := os.environ.get(FOLDER):
        for path in Path(folder, name), Path(folder, Path(name).name):
            if path.exists():
                return path
    pooch = require("pooch", "all")
    store = pooch.create(pooch.os_cache("gpd-spassoc"), base_url="")
    store.load_registry(REGISTRY)
    parts = [name[:-3] + ending for ending in ("shx", "dbf", "prj", "cpg") if name.endswith(".shp")]
    try:
        for part in parts:
            if part in store.registry:
                store.fetch(part)
        return Path(store.fetch(name))
    except OSError as error:
        raise OSError(
            f"Could not download {store.get_url(name)}. To work offline, save it as {name} "
            f"in a folder, and name that folder in {FOLDER}."
        ) from error
