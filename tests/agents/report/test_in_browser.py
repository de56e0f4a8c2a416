"""The report in headless Chromium. Every test also fails on a console message or a network request."""

import re
from itertools import combinations

import numpy as np
import pytest

from mess_agents import Agent, benchmark, load_results
from mess_agents.report import save_report
from mess_env import Case, Disaster, load_case

MARKUP = "</script><i id=x>$data<!--"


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
    assert page.locator("#period").inner_text() == "Hour 1 to 2"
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
    assert page.locator("#period").inner_text() == "Hour 5 to 6"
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
    for place in ("h1", ".description", "tbody", "select", ".feeders", "#differences-title"):
        assert MARKUP in page.locator(place).first.text_content()
    assert "</script>" in page.locator(".gauges").first.text_content()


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
        page.locator("#outage")
        .inner_text()
        .startswith("The utility expects the grid back at hour 20 · Chance")
    )
    assert page.locator(".map .cross + title").all_text_contents() == ["The generator of m1 has tripped"] * 2
    assert page.locator(".feeder .cross").count() == 2
    assert page.locator(".gauge small").first.inner_text().startswith("tripped, solar 0.99 MW")
    page.locator("#slider").press("End")
    assert page.locator("#outage").inner_text() == "The grid came back at hour 14"
    assert page.locator(".side .cross").count() == 0


class Undecided(Agent):
    """Sends the crew east, back west and east again before it lets it work."""

    action_mode, obs_mode = "full", "dict"

    def act(self, observation, action_mask=None):
        t = int(observation["interval"])
        idle = {"destination": [2], "power_mw": [0], "supply_mw": [0, 0], "closed": [1, 1, 1, 1, 1, 0]}
        return idle | {"repair": [(5, 0, 5)[t] if t < 3 else -1]}


def test_a_storm_shows_crews_sources_and_episodes_of_unequal_length(show):
    """By the rule, the crew drives west, works for two hours, drives east and works for one."""
    parts = {"crews": [{"name": MARKUP, "depot": "yard"}], "feeders.*.substation": 1}
    parts["connection_points"] = [{"name": MARKUP, "feeder": "west", "bus": 3}]
    case = load_case("tiny", parts | {"grid_return": {"median_h": 3, "log_sd": 0.5}})
    faults = [
        {"feeder": "west", "branch": "1-2", "estimate_h": 1, "work_h": 2},
        {"feeder": "east", "branch": "1-4", "estimate_h": 1},
    ]
    agents, storm = {"greedy": "greedy", "slow": Undecided}, Disaster(faults=faults, grid_return_h=1)
    results = benchmark(agents, case, [], disasters=[storm], baseline="greedy")
    page = show(results)
    greedy = page.locator(".side.side-0")
    assert page.locator("#x").count() == 0

    page.locator("#slider").fill("1")
    assert f"Crew {MARKUP}: worked on west/1-2, 1.0 of 2.0 h" in greedy.locator(".map").text_content()
    tips = greedy.locator(".map .fault + title").all_text_contents()
    assert tips == ["Open faults: west/1-2", "Open faults: east/1-4"]
    assert greedy.locator(".feeder p").last.inner_text() == "fed by substation east"
    assert greedy.locator(".feeder").last.locator(".island.at-substation").count() == 3

    bars = page.locator("#spells svg").first.locator(".driving, .working")
    widths = np.array(bars.evaluate_all("bars => bars.map(bar => bar.width.baseVal.value)"))
    assert widths / widths[0] == pytest.approx([1, 2, 1, 1])
    assert bars.last.text_content() == f"Crew {MARKUP} worked on east/1-4"
    levels = "greedy: 50% from hour 1, 90% from hour 5, all from hour 5"  # east's peak needs its tie
    assert page.locator("#restored-legend li").first.inner_text() == levels

    page.locator("#slider").press("End")
    assert page.locator("#period").inner_text() == "Hour 5 to 6"
    assert page.locator(".ended").all_inner_texts() == [
        "The episode ended at hour 5. This was its last interval."
    ]
    assert page.locator(".spent b").all_inner_texts() == [dollars(results.costs(name)[0]) for name in agents]
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_a_crowded_replay_hides_no_truck_name_or_gauge(show):
    fleet = {f"trucks.{k}": {"like": 1} for k in range(2, 13)}
    page = show(benchmark("greedy", "tiny", [0], overrides=fleet | {"microgrids.*.junction": "yard"}))
    boxes = page.locator(".map :is(.truck circle, .site, .microgrid)").evaluate_all(
        "marks => marks.map(mark => mark.getBoundingClientRect())"
    )
    assert len(boxes) == 14
    for one, other in combinations(boxes, 2):
        assert any(
            one[a] > other[b] - 1 or other[a] > one[b] - 1 for a, b in (("x", "right"), ("y", "bottom"))
        )
    assert page.locator(".gauges").evaluate("list => list.scrollHeight <= list.clientHeight + 5")
    fuel_mwh = page.locator(".gauges ul:not(.charge) li").all_text_contents()
    assert [re.sub(r"\d\.\d", " #", text) for text in fuel_mwh] == ["west # MWh", "east # MWh"]


def test_one_agent_without_trucks_has_one_side(show):
    page = show(benchmark("greedy", "tiny", [0], overrides={"trucks": []}))
    assert page.locator(".side").count() == 1
    assert page.locator(".side .feeder").count() == 2
    assert page.locator(".side .truck").count() == 0
    assert page.locator("#restoration").is_hidden() and page.locator("#crews").is_hidden()


def test_a_benchmark_in_which_everything_failed_says_so(show, own_agents):
    page = show(benchmark(own_agents["broken"], "tiny", [0]))
    assert "broken failed on disaster 0" in page.locator(".notes").inner_text()
    assert page.locator("#replay").is_hidden()
    assert page.locator("#distribution").is_hidden()
