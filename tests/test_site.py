"""The manual builds as a site without a warning, needs no network, and covers every public name."""

import html
import importlib
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from latex2mathml.converter import convert

from released.surface import MODULES

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", site]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return site


@pytest.fixture(scope="module")
def pages(site):
    return {page.stem: page.read_text("utf-8") for page in site.glob("*.html")}


@pytest.fixture
def tab(browser):
    """A browser's tab without a network, which fails the test on a script's error or an outside request."""
    context, complaints = browser.new_context(offline=True), []
    page = context.new_page()
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on(
        "request",
        lambda sent: sent.url.startswith(("file:", "blob:", "data:")) or complaints.append(sent.url),
    )
    yield page
    context.close()
    assert complaints == []


def text_of(markup):
    return html.unescape(re.sub(r"<[^>]+>", "", markup))


def test_search_works_from_disk(site, tab):
    tab.goto((site / "index.html").as_uri())
    tab.get_by_role("textbox", name="Search").press_sequentially("save_gif")
    tab.locator('.md-search-result__link[href*="api.html"]').first.click()
    tab.wait_for_url("**/api.html*")


MISFITS = """() => {
  const article = document.querySelector("article"), edge = article.getBoundingClientRect().right + 1;
  const lines = (cell) => {
    const range = document.createRange();
    range.selectNodeContents(cell);
    return range.getBoundingClientRect().height / parseFloat(getComputedStyle(cell).lineHeight);
  };
  const isFigure = (cell) => /^\\W?\\d/.test(cell.textContent) && !/[a-z]{4}/.test(cell.textContent);
  const cut = [...article.querySelectorAll("math, math *, img")].filter(
    (part) => !part.closest("table") && part.getBoundingClientRect().right > edge
  );
  const wrapped = [...article.querySelectorAll("td")].filter(
    (cell) => isFigure(cell) && cell.textContent.length < 23 && lines(cell) > 1.5
  );
  if (document.documentElement.scrollWidth > innerWidth) cut.push(document.body);
  return [...cut, ...wrapped].map((part) => part.outerHTML.slice(0, 200));
}"""


@pytest.mark.parametrize("name", ["milp", "results", "reproduction", "tutorial"])
def test_no_formula_or_picture_is_cut_off_and_no_figure_wraps(site, tab, name):
    tab.goto((site / f"{name}.html").as_uri())
    for width in (1280, 360):
        tab.set_viewport_size({"width": width, "height": 800})
        assert tab.evaluate(MISFITS) == [], width


def test_breaking_a_formula_into_terms_keeps_its_symbols_in_order():
    displayed = runpy.run_path(ROOT / "docs" / "building" / "formulas.py")["displayed"]
    formulas = re.findall(r"^\$\$\n(.*?)^\$\$", (ROOT / "docs" / "milp.md").read_text("utf-8"), re.M | re.S)
    assert formulas
    for latex in formulas:
        whole = convert(latex.replace("{aligned}", "{matrix}"))
        assert text_of(displayed(latex)) == text_of(whole)


def test_the_tutorial_shows_its_outputs(pages):
    assert re.search(r"Driving east costs \$\d", pages["tutorial"])
    assert ">mine</td>" in pages["tutorial"]
    assert "data:image/gif" in pages["tutorial"]


def test_the_picture_of_the_layers_is_up_to_date():
    script = runpy.run_path(ROOT / "docs" / "building" / "layers.py")
    assert script["PICTURE"].read_text("utf-8") == script["drawing"](), "run `python docs/building/layers.py`"


def test_no_page_loads_anything_from_elsewhere(pages):
    for name, page in pages.items():
        assert not re.findall(r'<(?:script|link|img)\b[^>]*(?:src|href)="(?:https?:)?//', page), name


def test_the_libraries_scripts_are_shown(pages):
    shown = text_of(pages["libraries"])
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
