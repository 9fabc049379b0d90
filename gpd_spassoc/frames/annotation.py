"""Add result columns to a copy of the user's frame."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any, TypeVar

import pandas as pd

Frame = TypeVar("Frame", bound=pd.DataFrame)


def annotate(frame: Frame, columns: Mapping[str, Any]) -> Frame:
    """A new frame with these columns, which are in the frame's order."""
    result = frame.copy(deep=int(pd.__version__.split(".")[0]) < 3)  # as `assign` does
    with warnings.catch_warnings():  # 200 eigenvectors are not the user's fragmentation
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
        for name, values in columns.items():
            result[name] = values
    return result


def check_name(name: Any) -> str:
    if not isinstance(name, str) or not name:
        raise ValueError(f"name={name!r} must be text: it is the prefix of the result's columns.")
    return name
