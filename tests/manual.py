"""The code blocks of the README and the manual.

`python -m tests.manual [page ...]` runs them, and refreshes the output and the picture under each.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# A block of Python, and right below it what it prints and what it draws.
EXAMPLE = re.compile(
    r"```python\n(?P<code>.*?)```\n(?:\n```text\n(?P<shown>.*?)```\n)?"
    r"(?P<link>\n!\[[^\]]*\]\((?P<picture>[^)]*)\)\n)?",
    re.DOTALL,
)


def printed_by(code, namespace):
    any_terminal = pd.option_context("display.max_columns", 20, "display.width", 100)
    with any_terminal, contextlib.redirect_stdout(io.StringIO()) as screen:
        exec(code, namespace)
    return screen.getvalue()


def save_picture(path):
    from PIL import Image

    plt.savefig(full := io.BytesIO(), dpi=110, bbox_inches="tight")
    Image.open(full).convert("RGB").quantize(255, Image.Quantize.FASTOCTREE).save(path)


def refresh(page):
    namespace = {"__name__": "__main__"}

    def rerun(example):
        printed = re.sub(r" +\n", "\n", printed_by(example["code"], namespace))
        if example["picture"]:
            save_picture(page.parent / example["picture"])
        plt.close("all")
        shown = f"\n```text\n{printed}```\n" if printed else ""
        return f"```python\n{example['code']}```\n{shown}{example['link'] or ''}"

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page.write_text(EXAMPLE.sub(rerun, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        refresh(each)
