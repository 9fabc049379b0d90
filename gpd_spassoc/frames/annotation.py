"""Add result columns to a copy of the user's frame."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, TypeVar

import pandas as pd

from gpd_spassoc._messages import shown

Frame = TypeVar("Frame", bound=pd.DataFrame)

MOST_INSERTS = 100


def annotate(frame: Frame, columns: Mapping[Any, Any]) -> Frame:
    """A new frame with these columns, which are in the frame's order."""
    if len(frame.columns) + len(columns) > MOST_INSERTS:
        # pandas warns about a frame that grows by many single columns, so all are added at once.
        new = pd.DataFrame({name: 0 for name in columns if name not in frame}, frame.index)
        result = pd.concat([frame, new], axis=1).rename_axis(columns=frame.columns.name)
        result.attrs = copy.deepcopy(frame.attrs)
    else:
        result = frame.copy(deep=int(pd.__version__.split(".")[0]) < 3)  # as `assign` does
    for name, values in columns.items():
        result[name] = values
    return result


def check_name(name: Any) -> str:
    if not isinstance(name, str) or not name:
        raise ValueError(
            f"name={shown(name)} must be text: it is the prefix of the result's columns."
        )
    return name
