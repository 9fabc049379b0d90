"""The code blocks of the README and the manual."""

import contextlib
import io
import re
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# A block of Python, and the block of text right below it, which shows what it prints.
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```\n)?", re.DOTALL)


def printed_by(code, namespace):
    any_terminal = pd.option_context("display.max_columns", 20, "display.width", 80)
    with any_terminal, contextlib.redirect_stdout(io.StringIO()) as screen:
        exec(code, namespace)
    return screen.getvalue()
