"""MkDocs hooks that make a site of pages which are written to be read in the repository too."""

import html
import json
import posixpath
import re
from pathlib import Path
from typing import Any

import formulas
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")
_CELL = re.compile(r"<td([^>]*>(.*?))</td>", re.S)
_SHORT_CELL, _LONG_CELL = 22, 45  # characters
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the README, the notebook as a page, and as text each file outside docs/ that a page links to."""
    readme = _LINK.sub(_from_docs, (ROOT / "README.md").read_text("utf-8"))
    files.append(File.generated(config, "index.md", content=readme))
    files.append(File.generated(config, "tutorial.md", content=_as_page(ROOT / "docs" / "tutorial.ipynb")))
    files.append(File.generated(config, "search/from_disk.js", content=_search_from_disk(files)))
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
    """Turn LaTeX into MathML, and tell the style sheet which cells of tables may wrap."""
    return _FORMULA.sub(_as_mathml, _CELL.sub(_with_length, content))


@event_priority(-100)  # after the search plugin
def on_post_build(config: MkDocsConfig) -> None:
    """A page that is opened from disk cannot fetch the search index, so the theme loads it as this script."""
    index = Path(config.site_dir, "search", "search_index.json")
    index.with_suffix(".js").write_text(f"var __index = {index.read_text('utf-8')}", "utf-8")


def _search_from_disk(files: Files) -> str:
    (worker,) = (file for file in files if re.search(r"/workers/search\..*\.js$", file.src_uri))
    script = Path(__file__).with_name("search.js").read_text("utf-8")
    return f"const SEARCH_WORKER = {json.dumps(worker.content_string)};\n{script}"


def _as_mathml(formula: re.Match[str]) -> str:
    return (formulas.displayed if formula[1] == "div" else formulas.inline)(html.unescape(formula[2]))


def _with_length(cell: re.Match[str]) -> str:
    length = len(html.unescape(re.sub(r"<[^>]*>", "", cell[2])))
    if _SHORT_CELL < length < _LONG_CELL:
        return cell[0]
    return f'<td class="{"short" if length <= _SHORT_CELL else "long"}"{cell[1]}</td>'


def _from_docs(link: re.Match[str]) -> str:
    return posixpath.relpath(f"/{link[0]}", "/docs")


def _on_site(link: str) -> str:
    pages = {"../README.md": "index.md", "tutorial.ipynb": "tutorial.md"}
    return pages.get(link, f"repository/{link[3:]}.txt" if link.startswith("../") else link)


def _as_page(notebook: Path) -> str:
    blocks = []
    for cell in json.loads(notebook.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        blocks.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        blocks += map(_as_output, cell.get("outputs", ()))
    return "\n\n".join(blocks)


def _as_output(output: dict[str, Any]) -> str:
    data = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
    if "image/gif" in data:
        return f'<img alt="The animation" src="data:image/gif;base64,{data["image/gif"]}">'
    if "text/markdown" in data:
        return data["text/markdown"]
    text = "".join(output.get("text", "")) or data["text/plain"]
    return f'<pre class="output"><code>{html.escape(text.rstrip())}</code></pre>'
