"""Turns the TeX between dollar signs into MathML, which browsers typeset with no script and no download."""

import html
import re
from importlib.metadata import distribution

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_EQUATION = re.compile(r'(?s)(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](</\2>)')


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Many computers have no font for mathematics, and a browser then misplaces subscripts and brackets."""
    font = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
    files.append(File.generated(config, "math.ttf", abs_src_path=str(font)))
    return files


def on_page_content(content: str, page: Page, **_: object) -> str:
    def typeset(match: re.Match[str]) -> str:
        mathml = convert(html.unescape(match[3]), display="block" if match[2] == "div" else "inline")
        if unknown := re.search(r"\\[a-zA-Z]+", mathml):  # The converter prints what it does not know.
            raise PluginError(f"{page.file.src_uri}: {unknown[0]} cannot be typeset")
        return match[1] + mathml + match[4]

    return _EQUATION.sub(typeset, content)
