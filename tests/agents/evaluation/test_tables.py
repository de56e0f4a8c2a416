import csv
import json

import pytest
from markdown_it import MarkdownIt

from mess_agents import benchmark

FORMULAS = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1"]
MARKUP = "a|b *c* <b>[red]x_1[/red] & 5% $\\input{y}"


def compare(name, **options):
    agents = {name: "greedy", "random": "random"}
    return benchmark(agents, "tiny", [20, 21], baseline="random", **options)


def rows(path):
    with path.open(newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.parametrize("name", FORMULAS)
def test_a_name_that_looks_like_a_formula_stays_text_in_csv(name, tmp_path):
    results = compare(name, overrides={"name": "=2+2"}, out=tmp_path)
    for table in ("summary.csv", "episodes.csv"):
        first = rows(tmp_path / table)[0]
        assert first["case"] == "'=2+2"
        assert first["agent"][0] == "'" and first["agent"].endswith(name.strip())
    difference = float(rows(tmp_path / "summary.csv")[0]["difference"])
    assert difference == results.statistics[name].difference < 0


def test_markup_in_a_name_stays_text_in_markdown(tmp_path):
    results = compare(MARKUP)
    tokens = MarkdownIt().enable("table").parse(results.export(tmp_path / "table.md").read_text("utf-8"))
    inlines = [token.children for token in tokens if token.type == "inline"]
    assert all(child.type == "text" for children in inlines for child in children)
    cells = ["".join(child.content for child in children) for children in inlines]
    assert cells[cells.index(MARKUP) + 1] == f"{sum(results.costs(MARKUP)) / 2:,.0f}"


def test_markup_in_a_name_stays_text_in_latex_and_in_the_terminal(tmp_path):
    results = compare(MARKUP)
    assert (
        r"a\textbar{}b {*}c{*} \textless{}b\textgreater{}{[}red{]}x\_1{[}/red{]} \& 5\% "
        r"\$\textbackslash{}input\{y\} & "
    ) in results.export(tmp_path / "table.tex").read_text("utf-8")
    assert MARKUP in str(results)
    assert "\x1b" not in str(compare("\x1b[2J"))


def test_an_export_replaces_a_file_only_when_asked(tmp_path):
    results, path = compare("mine"), tmp_path / "table.json"
    path.write_text("precious")
    with pytest.raises(FileExistsError):
        results.export(path)
    assert path.read_text("utf-8") == "precious"
    results.export(path, overwrite=True)
    assert json.loads(path.read_text("utf-8"))["agents"]["mine"]["costs"] == results.costs("mine")
