"""The script that writes docs/results.md."""

import importlib
from pathlib import Path

import pytest

from mess_agents import benchmark
from mess_agents.catalogue import SUITES, Suite
from mess_agents.evaluation.storing import references


@pytest.fixture
def page(tmp_path, monkeypatch):
    """Writes the page for three small suites, with nothing shipped or measured yet."""
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[3] / "benchmarks")
    monkeypatch.setattr(references, "REFERENCE_FOLDER", tmp_path / "shipped")
    monkeypatch.setattr("measurements.FOLDER", tmp_path / "measured")
    monkeypatch.setattr("results.ROOT", tmp_path)
    suites = [
        Suite("falls", "One case", "sioux_falls", range(3)),
        Suite("towns", "Two cities", range(1, 3), range(2), left_out=("milp",), policies=()),
        Suite("tuning", "Validation", "tiny", range(1000, 1002), is_validation=True),
    ]
    monkeypatch.setattr("results.SUITES", {suite.name: suite for suite in suites})
    for suite in suites:
        monkeypatch.setitem(SUITES, suite.name, suite)

    def write(*arguments):
        importlib.import_module("results").main(list(arguments))
        return (tmp_path / "docs" / "results.md").read_text("utf-8")

    return write


def test_missing_results_are_named(page):
    text = page()
    assert "## falls" in text and "## towns" in text and "## tuning" not in text and "| Agent" not in text
    assert "no up-to-date results for `random`, `greedy`" in text


def test_figures_are_those_of_benchmark(page, tmp_path, monkeypatch):
    words = ["compute", "--suites=falls,towns", "--agents=greedy,random", f"--work={tmp_path / 'work'}"]
    importlib.import_module("reference").main(words)
    monkeypatch.setattr("results.BASELINES", ("greedy",))
    monkeypatch.setattr("mess_agents.evaluation.reporting.results.BEST_OPTIMISER", "greedy")
    text = page("--measure", "falls")
    for suite, label, agent in [("falls", "**`learned`**", "learned"), ("towns", "`random`", "random")]:
        found = benchmark(suite=suite).statistics[agent]
        cells = f"{found.mean_cost:,.0f} | {found.hedged_ratio:.3f} ({found.hedged_ratio_low:.3f}"
        assert f"| {label} | {cells}" in text
