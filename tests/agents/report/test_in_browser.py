"""The report in headless Chromium. Every test also fails on a console message or a network request."""

import shutil

import numpy as np
import pytest

from mess_agents import benchmark, load_results
from mess_agents.report import save_report
from mess_env import Case, Disaster, load_case

sync_api = pytest.importorskip("playwright.sync_api")
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = ("gpu", "quic", "background-networking", "component-update", "sync")
MARKUP = "</script><i id=x>$data<!--"

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")


@pytest.fixture(scope="module")
def browser():
    with sync_api.sync_playwright() as playwright:
        arguments = ["--no-first-run", *(f"--disable-{flag}" for flag in FLAGS)]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=arguments)
        yield browser
        browser.close()


@pytest.fixture
def show(browser, tmp_path):
    page, path, complaints, requests = browser.new_page(), tmp_path / "report.html", [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))

    def show(results, **choices):
        page.goto(save_report(results, path, **choices).as_uri())
        return page

    yield show
    page.close()
    assert complaints == []
    assert requests == [path.as_uri()]


def dollars(amount):
    return f"${amount:,.0f}"


def test_the_slider_moves_both_agents_through_the_disaster(show, folder):
    results = load_results(folder)
    page = show(results, agents=["greedy", "random"], disaster="storm")
    first = page.locator("#sides").screenshot()
    assert page.locator(".map .cross").count() == 0

    page.locator("#slider").fill("1")
    assert page.locator("#sides").screenshot() != first
    assert page.locator("#period").inner_text() == "01:00 to 02:00"
    assert page.locator(".map .cross + title").all_text_contents() == ["west-east is down"] * 2

    page.locator("#slider").fill("5")
    totals = [dollars(results.costs(agent)[-1]) for agent in ("greedy", "random")]
    assert page.locator(".spent b").all_inner_texts() == totals
    page.get_by_label("Second agent").select_option("idle")
    assert page.locator(".spent b").last.inner_text() == dollars(results.costs("idle")[-1])
    assert "idle at yard" in page.locator(".side.side-1").inner_text()


def test_play_runs_to_the_end_and_the_timeline_jumps(show, folder):
    page = show(load_results(folder))
    page.clock.install()
    page.get_by_role("button", name="Play").click()
    page.clock.run_for(10_000)
    assert page.locator("#period").inner_text() == "05:00 to 06:00"
    assert page.locator("#play").inner_text() == "Play"
    page.locator(".slot").nth(2).dispatch_event("click")
    assert page.locator("#slider").input_value() == "2"


def test_the_charts_place_every_finished_episode_by_its_cost(show, folder):
    results = load_results(folder)
    page = show(results)
    ranked = sorted(["random", "greedy", "idle"], key=lambda agent: np.mean(results.costs(agent)))
    costs = np.array([results.costs(agent) for agent in ranked])
    assert page.locator("#means .value").all_text_contents() == list(map(dollars, costs.mean(axis=1)))
    assert page.locator("table").first.locator("tbody th").all_inner_texts() == [*ranked, "broken"]
    for chart, values in (("#costs", costs), ("#differences", costs - results.costs("greedy"))):
        x = page.locator(f"{chart} .dot").evaluate_all("dots => dots.map(dot => dot.cx.baseVal.value)")
        assert np.corrcoef(x, values.ravel())[0, 1] == pytest.approx(1.0)
    assert "RuntimeError: <b>no</b> idea" in page.locator(".notes").inner_text()


def test_names_with_markup_stay_text(show):
    renamed = load_case("tiny").model_dump_json().replace("east", MARKUP).replace("tiny", MARKUP)
    case = Case.model_validate_json(renamed).model_copy(update={"description": MARKUP})
    page = show(benchmark({MARKUP: "greedy", "random": "random"}, case, [0], baseline=MARKUP))
    assert page.locator("#x").count() == 0
    assert page.locator("script").count() == 2
    assert page.title().startswith(MARKUP)
    for place in ("h1", ".description", "tbody", "select", ".feeders", ".gauges", "#differences-title"):
        assert MARKUP in page.locator(place).first.text_content()


def test_trips_solar_power_and_the_grids_return_are_shown(show):
    disaster = Disaster(
        outages=[{"generator": "m1", "from_h": 11, "until_h": 12}],
        estimates=[{"issued_h": 0, "return_h": 20}],
        grid_return_h=14,
    )
    page = show(
        benchmark(["greedy", "random"], "sioux_falls_uncertain", [], disasters=[disaster], baseline="greedy")
    )
    assert "72 hours at most" in page.locator(".facts").inner_text()
    page.locator("#slider").fill("11")
    assert (
        page.locator("#outage").inner_text().startswith("The utility expects the grid back at 20:00 · Chance")
    )
    assert page.locator(".map .cross + title").all_text_contents() == ["The generator of m1 has tripped"] * 2
    assert page.locator(".feeder .cross").count() == 2
    assert page.locator(".gauge small").first.inner_text().startswith("tripped, solar 0.99 MW")
    page.locator("#slider").press("End")
    assert page.locator("#outage").inner_text() == "The grid came back at 14:00"
    assert page.locator(".side .cross").count() == 0


def test_one_agent_without_trucks_has_one_side(show):
    page = show(benchmark("greedy", "tiny", [0], overrides={"trucks": []}))
    assert page.locator(".side").count() == 1
    assert page.locator(".side .feeder").count() == 2
    assert page.locator(".side .truck").count() == 0


def test_a_benchmark_in_which_everything_failed_says_so(show, own_agents):
    page = show(benchmark(own_agents["broken"], "tiny", [0]))
    assert "broken failed on disaster 0" in page.locator(".notes").inner_text()
    assert page.locator("#replay").is_hidden()
    assert page.locator("#distribution").is_hidden()
