"""MkDocs hooks that make a site of pages which are written to be read in the repository too."""

import html
import json
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the README, the notebook as a page, and as text each file outside docs/ that a page links to."""
    readme = _LINK.sub(_from_docs, (ROOT / "README.md").read_text("utf-8"))
    files.append(File.generated(config, "index.md", content=readme))
    files.append(File.generated(config, "tutorial.md", content=_as_page(ROOT / "docs" / "tutorial.ipynb")))
    links = {link for page in files.documentation_pages() for link in _LINK.findall(page.content_string)}
    for link in sorted(links):
        if link.startswith("../") and link != "../README.md":
            files.append(File.generated(config, _on_site(link), abs_src_path=str(ROOT / "docs" / link)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Point links at the site's own files."""
    markdown = _LINK.sub(lambda link: _on_site(link[0]), markdown)
    if page.file.src_uri == "tutorial.md":
        return markdown.replace("\n", "\n\n[Download this page as a notebook](tutorial.ipynb).\n", 1)
    return markdown


def on_page_content(content: str, **_: object) -> str:
    """Turn LaTeX into MathML, which browsers draw without any script."""
    return _FORMULA.sub(_as_mathml, content)


def _as_mathml(formula: re.Match[str]) -> str:
    latex = html.unescape(formula[2]).replace("{aligned}", "{align*}")
    latex = re.sub(r"\\tag\{(.*?)\}", r"\\qquad \\text{(\1)}", latex)
    return convert(latex, display="block" if formula[1] == "div" else "inline")


def _from_docs(link: re.Match[str]) -> str:
    return posixpath.relpath(f"/{link[0]}", "/docs")


def _on_site(link: str) -> str:
    pages = {"../README.md": "index.md", "tutorial.ipynb": "tutorial.md"}
    return pages.get(link, f"repository/{link[3:]}.txt" if link.startswith("../") else link)


def _as_page(notebook: Path) -> str:
    cells = json.loads(notebook.read_text("utf-8"))["cells"]
    forms = {"markdown": "{}", "code": "```python\n{}\n```"}
    return "\n\n".join(forms[cell["cell_type"]].format("".join(cell["source"])) for cell in cells)
