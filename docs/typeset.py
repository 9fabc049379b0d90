"""A Markdown extension: formulas become MathML in the built manual, so a page needs no script."""

import html
import re
from typing import Any

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def typeset(found: re.Match[str]) -> str:
    return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")


class Formulas(Postprocessor):
    def run(self, text: str) -> str:
        return FORMULA.sub(typeset, text)


class Typeset(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.postprocessors.register(Formulas(md), "typeset", priority=0)  # last


def makeExtension(**options: Any) -> Extension:
    return Typeset(**options)
