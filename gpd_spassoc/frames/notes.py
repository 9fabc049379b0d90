"""What a result remembers for its picture: the test, its level, and its groups.

The note is plain JSON in the frame's `attrs`. No number depends on it, so a frame may lose it. A
second note has the details that ranking needs, such as a radius. Without it, ranking asks for them.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd

KEY, DETAILS = "gpd_spassoc_results", "gpd_spassoc_details"
PLACES = " places"  # in place of a result's name, for the columns that hold the ids of zones


class Note(NamedTuple):
    title: str
    alpha: float
    adjust: str | None
    by: list[Any]
    rows: int  # a frame with more has had others stacked on it, of which the note knows nothing


class _Entries(list[Any]):
    """`pd.concat` drops all attrs unless all are equal. This note must not cost the others."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, list)

    def __deepcopy__(self, memo: Any) -> _Entries:
        return _Entries(self)

    def __reduce__(self) -> Any:
        return list, (list(self),)  # so that no pickle names this class


def stamp(result: pd.DataFrame, titles: Mapping[str, str], options: Mapping[str, Any]) -> None:
    """Note each named result in a new frame, as the latest."""
    by = options.get("by")
    by = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    by = by if all(isinstance(name, str | int) for name in by) else []
    notes = {name: note for name, note in recall(result).items() if name not in titles}
    for name, title in titles.items():
        notes[name] = Note(title, float(options["alpha"]), options["adjust"], by, len(result))
    result.attrs = result.attrs | {KEY: _Entries([name, *note] for name, note in notes.items())}


def recall(frame: pd.DataFrame) -> dict[str, Note]:
    """Oldest first. The attrs may come from any file, so anything odd is ignored."""
    try:
        entries: Iterable[Any] = frame.attrs.get(KEY, [])
        return {
            name: Note(str(title), float(alpha), adjust, list(by), rows)
            for name, title, alpha, adjust, by, rows in entries
            if f"{name}_label" in frame.columns and len(frame) <= rows
        }
    except (TypeError, ValueError):
        return {}


def stamp_details(result: pd.DataFrame, name: str, details: Mapping[str, Any]) -> None:
    """Note how a result was made. A ranked table notes its own details under the name ""."""
    entries = result.attrs.get(DETAILS)
    earlier = [each for each in entries if each[:1] != [name]] if isinstance(entries, list) else []
    result.attrs = result.attrs | {
        DETAILS: _Entries([*earlier, [name, len(result), dict(details)]])
    }


def recall_details(frame: pd.DataFrame, name: str) -> dict[str, Any]:
    try:
        found = {
            each: details for each, rows, details in frame.attrs[DETAILS] if len(frame) <= rows
        }
        return dict(found[name])
    except (TypeError, ValueError, KeyError):
        return {}
