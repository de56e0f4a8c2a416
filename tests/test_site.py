"""The manual builds as a site without a warning, needs no network, and covers every public name."""

import html
import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

from released.surface import MODULES

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", site]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return {page.stem: page.read_text("utf-8") for page in site.glob("*.html")}


def test_no_page_loads_anything_from_elsewhere(pages):
    for name, page in pages.items():
        assert not re.findall(r'<(?:script|link|img)\b[^>]*(?:src|href)="(?:https?:)?//', page), name


def test_the_libraries_scripts_are_shown(pages):
    shown = html.unescape(re.sub(r"<[^>]+>", "", pages["libraries"]))
    scripts = sorted((ROOT / "examples" / "libraries").glob("*.py"))
    assert scripts and all(script.read_text("utf-8").strip() in shown for script in scripts)


def test_formulas_are_converted(pages):
    for name, page in pages.items():
        assert 'class="arithmatex"' not in page, name
        for formula in re.findall(r"<math.*?</math>", page, re.S):
            assert "\\" not in formula, f"{name}: the converter does not know a command in {formula}"


@pytest.mark.parametrize("module", MODULES)
def test_the_api_reference_has_every_public_name(pages, module):
    """Functions and classes have an entry. Constants and second names are described in the text."""
    public = importlib.import_module(module)
    for name in public.__all__:
        has_entry = getattr(getattr(public, name), "__name__", "") == name
        assert re.search(
            rf'id="mess_[\w.]+\.{name}"' if has_entry else f"<code>{name}</code>", pages["api"]
        ), name


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in (ROOT / "docs").glob("*.md") if f"(docs/{page.name})" not in readme] == []
