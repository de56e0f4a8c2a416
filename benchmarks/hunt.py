"""Hunt for unusual cases in which an agent costs more than `greedy` on average.

    python benchmarks/hunt.py general                  # the design cases, which are there to be studied
    python benchmarks/hunt.py general --fresh          # other cases, for the figures of docs/general.md
    python benchmarks/hunt.py milp-hedged --count 40 --no-storms
    python benchmarks/hunt.py --save 17                # write case 17 to unusual-17.yaml

Costs are kept under --work, so a stopped run resumes. Delete an agent's folder there when the agent changes.
"""

import argparse
import json
import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from common import print_table

from mess_agents import make_agent, play
from mess_env import Case, CaseWarning, save_case
from mess_env.files import write_atomically

DESIGN, FRESH = range(1_000_000), range(1_000_000, 2_000_000)
FIRST_SEED, DISASTERS = 1000, (6, 24, 96)  # an apparent loss is played again on the next larger number
LOSS = 1.01
MOST_INTERVALS = 340
NEVER = {"mean_up_h": math.inf}


class Draws:
    """The random numbers of one case, and the names of the unusual traits that it has drawn."""

    def __init__(self, number: int) -> None:
        self.rng, self.traits = np.random.default_rng([23, number]), list[str]()

    def between(self, low: float, high: float) -> float:
        """Uniform in its logarithm."""
        return float(low * (high / low) ** self.rng.random())

    def below(self, end: int) -> int:
        """A whole number from 0 on."""
        return int(self.rng.integers(end))

    def has(self, trait: str, chance: float) -> bool:
        """Whether the case has this trait."""
        self.traits += [trait] * (found := bool(self.rng.random() < chance))
        return found

    def scale(self, name: str, least: float, low: float, high: float, most: float) -> float:
        """Usually from `low` to `high`. In three cases of ten it is beyond them, which is a trait."""
        side = self.rng.choice(3, p=(0.15, 0.7, 0.15))
        value = self.between(*(least, low, high, most)[side : side + 2])
        self.traits += [f"{name} {value:.2g}"] * int(side != 1)
        return value


def unusual_case(number: int) -> tuple[Case, list[str]]:
    """A small case with extreme settings, and what is unusual in it."""
    draws = Draws(number)
    horizon_h = draws.between(4, 48) if draws.below(3) == 0 else draws.between(24, 336)
    steps_h = [h for h in (1 / 12, 0.25, 0.5, 1, 1, 2, 4, 6) if 3 <= horizon_h / h <= MOST_INTERVALS]
    interval_h = steps_h[draws.below(len(steps_h))]
    horizon_h = round(horizon_h / interval_h) * interval_h
    draws.traits.append(f"{horizon_h:.4g} h in steps of {interval_h:.2g}")
    junctions = [f"j{i}" for i in range(3 + draws.below(5))]
    other_price = draws.between(1, 4)
    fields: dict[str, Any] = {
        "name": f"unusual-{number}",
        "horizon_h": horizon_h,
        "interval_h": interval_h,
        "noncritical_cost_per_kwh": other_price,
        "critical_cost_per_kwh": other_price * draws.scale("price ratio", 1.05, 2.5, 12, 50),
        "load_error": draws.scale("load error", 0.001, 0.01, 0.08, 0.5),
        "profiles": _profiles(draws),
        "road_map": _road_map(draws, junctions),
        "depots": [
            {"name": f"d{i}", "junction": junctions[draws.below(3)]} for i in range(1 + draws.below(2))
        ],
        "damage": _damage(draws),
    }
    if draws.has("unknown end", 0.4):
        fields["grid_return"] = {
            "median_h": horizon_h * draws.between(0.15, 0.9),
            "log_sd": draws.between(0.1, 1.2),
            "estimates": {"every_h": max(interval_h, horizon_h / 8)} if draws.below(2) else None,
        }
    _add_sources(draws, fields, junctions)
    fields["trucks"] = [] if draws.has("no trucks", 0.1) else _trucks(draws)
    if draws.has("storm", 0.25):
        _add_storm(draws, fields, junctions)
    with warnings.catch_warnings(action="ignore", category=CaseWarning):
        return Case.model_validate(fields), draws.traits


def _profiles(draws: Draws) -> list[dict[str, Any]]:
    hours, start = np.arange(24), draws.below(24)
    base, sharpness = (0.15, draws.between(3, 20)) if draws.has("peaky loads", 0.25) else (0.5, 1.0)
    waves = (np.cos((hours - draws.below(24)) * np.pi / 24) ** 2 for _ in range(3))
    shapes = {f"p{i}": base + (1 - base) * wave**sharpness for i, wave in enumerate(waves)}
    shapes["sun"] = np.maximum(np.sin((hours + start - 6) * np.pi / 12), 0.0)
    errors = dict.fromkeys(shapes)
    if draws.has("lasting errors", 0.25):
        errors = {name: {"sd": draws.between(0.05, 0.35), "correlation_h": 8} for name in shapes}
    return [
        {"name": name, "factors": shape.round(3).tolist(), "repeat": True, "error": errors[name]}
        for name, shape in shapes.items()
    ]


def _road_map(draws: Draws, junctions: list[str]) -> dict[str, Any]:
    """A line, or a ring."""
    km, ends = draws.scale("road km", 0.5, 4, 20, 80), junctions[1:] + junctions[: draws.below(2)]
    roads = [
        {"from_junction": a, "to_junction": b, "length_km": km * draws.between(0.5, 1.5)}
        for a, b in zip(junctions, ends, strict=False)
    ]
    return {"junctions": [{"name": name} for name in junctions], "roads": roads}


def _damage(draws: Draws) -> dict[str, Any]:
    def frequent() -> dict[str, float]:
        up_h = draws.between(6, 60)
        return {"mean_up_h": up_h, "mean_down_h": up_h * draws.between(0.05, 0.5)}

    damage = {
        part: frequent() if draws.has(f"failing {part}", 0.2) else NEVER for part in ("branches", "roads")
    }
    return damage | ({"generators": frequent()} if draws.has("frequent trips", 0.3) else {})


def _feeder(draws: Draws, index: int, ohm: float) -> dict[str, Any]:
    """A tree of about 1 MW, with up to two ties."""
    count = 4 + draws.below(5)
    loads_mw = [draws.between(0.3, 3) / count for _ in range(count)]
    pairs = [(draws.below(bus), bus) for bus in range(1, count)]
    ties = sorted({(draws.below(count - 1), count - 1) for _ in range(draws.below(3))} - {*pairs})
    network = {
        "base_kv": 10,
        "buses": [{"name": b, "load_mw": mw, "load_mvar": 0.4 * mw} for b, mw in enumerate(loads_mw)],
        "branches": [
            {"from_bus": a, "to_bus": b, "r_ohm": ohm, "x_ohm": ohm, "normally_open": (a, b) in ties}
            for a, b in pairs + ties
        ],
    }
    critical = draws.rng.permutation(count)[: 1 + draws.below(count - 1)].tolist()
    return {"name": f"f{index}", "profile": f"p{index}", "critical_buses": critical, "network": network}


def _add_sources(draws: Draws, fields: dict[str, Any], junctions: list[str]) -> None:
    """Generators are sized by the critical peak, and fuel by the critical load that the sun leaves."""
    ohm = draws.between(3, 12) if draws.has("tight voltages", 0.15) else 0.3
    fields["feeders"] = [_feeder(draws, index, ohm) for index in range(1 + draws.below(3))]
    sharing = 1 + draws.has("shared feeders", 0.15)
    places = junctions[:1] if draws.has("sites at one junction", 0.1) else junctions
    power, fuel = draws.scale("generators", 0.3, 1.2, 4, 8), draws.scale("fuel", 0.1, 0.8, 3, 12)
    sun = draws.between(0.3, 5) if draws.has("sun", 0.45) else 0.0
    price = fields["noncritical_cost_per_kwh"] * draws.scale("fuel price", 0.01, 0.1, 0.5, 2)
    outage_h = fields.get("grid_return", {}).get("median_h", fields["horizon_h"])
    fields["microgrids"], shapes = (
        [],
        {each["name"]: np.array(each["factors"]) for each in fields["profiles"]},
    )
    for feeder in fields["feeders"]:
        loads_mw = np.array([bus["load_mw"] for bus in feeder["network"]["buses"]]) / sharing
        critical_mw = float(loads_mw[feeder["critical_buses"]].sum())
        for bus in draws.rng.permutation(len(loads_mw))[:sharing].tolist():
            solar = {"peak_mw": sun * float(loads_mw.sum()) * draws.between(0.4, 1.6), "profile": "sun"}
            net_mw = critical_mw * shapes[feeder["profile"]] - solar["peak_mw"] * shapes["sun"]
            microgrid = {
                "name": f"m{len(fields['microgrids'])}",
                "feeder": feeder["name"],
                "bus": bus,
                "junction": places[draws.below(len(places))],
                "generator_mw": critical_mw * power * draws.between(0.6, 1.6),
                "generator_mvar": 2,
                "fuel_mwh": float(net_mw.clip(0).mean()) * outage_h * fuel * draws.between(0.7, 1.4),
                "generation_cost_per_kwh": price,
            }
            fields["microgrids"].append(microgrid | ({"solar": solar} if sun else {}))


def _trucks(draws: Draws) -> list[dict[str, Any]]:
    power_mw, hours = draws.scale("truck MW", 0.02, 0.15, 0.8, 6), draws.scale("truck hours", 0.4, 2, 6, 40)
    speed, cost = draws.scale("km/h", 4, 20, 50, 100), draws.scale("truck $/h", 1, 30, 150, 2000)
    wear, has_generators = draws.scale("wear", 0.005, 0.05, 0.3, 2), draws.has("generator trucks", 0.2)
    trucks = []
    for k in range(1 + draws.below(4)):
        own_mw = power_mw * draws.between(0.7, 1.4)
        truck = {"name": f"t{k}", "depot": "d0", "speed_km_h": speed, "power_mw": own_mw}
        truck |= {"capacity_mwh": own_mw * hours, "initial_soc": draws.between(0.15, 0.9)}
        truck |= {"transport_cost_per_h": cost, "battery_cost_per_kwh": wear}
        if has_generators and k % 2 == 0:
            truck |= {"charge_power_mw": 0, "capacity_mwh": 3 * own_mw * hours, "initial_soc": 0.9}
        trucks.append(truck)
    return trucks


def _add_storm(draws: Draws, fields: dict[str, Any], junctions: list[str]) -> None:
    """Any of its parts may be left out."""
    if not draws.has("no faults", 0.15):
        work_h = fields["horizon_h"] * draws.between(0.02, 0.3)
        fields["damage"]["faults"] = {"share": draws.between(0.1, 0.7), "estimate_median_h": work_h}
    if not draws.has("no crews", 0.15):
        fields["crews"] = [{"name": f"c{i}", "depot": "d0"} for i in range(1 + draws.below(3))]
    has_substations, has_points = not draws.has("no substations", 0.3), not draws.has("no points", 0.3)
    fields["connection_points"] = []
    for feeder in fields["feeders"]:
        taken = {grid["bus"] for grid in fields["microgrids"] if grid["feeder"] == feeder["name"]}
        first, *others = (b for b in range(len(feeder["network"]["buses"])) if b not in taken)
        feeder["substation"] = {"bus": first} if has_substations else None
        for bus in others[-2:] if has_points else ():
            point = {"name": f"{feeder['name']}-{bus}", "feeder": feeder["name"], "bus": bus}
            fields["connection_points"].append(point | {"junction": junctions[draws.below(len(junctions))]})


def costs(agent: str, case: Case, count: int, work: Path) -> np.ndarray:
    """The agent's costs in the case's first `count` disasters. Only those not under `work` are played."""
    path = work / re.sub(r"[^\w.=-]", "_", agent) / f"{case.fingerprint}.json"
    known = json.loads(path.read_text(encoding="utf-8")) if path.exists() else []
    if seeds := range(FIRST_SEED + len(known), FIRST_SEED + count):
        player = make_agent(agent, case)
        known += [play(player, seed=seed).total("cost") for seed in seeds]
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, json.dumps(known), overwrite=True)
    return np.array(known[:count])


def compare(agent: str, case: Case, disasters: list[int], work: Path) -> tuple[float, float, int]:
    """The agent's mean cost over greedy's, its standard error, and the number of disasters behind it."""
    for count in disasters:
        own, rule = (costs(name, case, count, work) + 1.0 for name in (agent, "greedy"))  # $1, as 0 occurs
        ratio = own.mean() / rule.mean()
        error = (own - ratio * rule).std(ddof=1) / math.sqrt(count) / rule.mean()
        if ratio <= LOSS or ratio - 4 * error > LOSS:
            break
    return ratio, error, count


def hunt(agent: str, numbers: range, disasters: list[int], storms: bool, work: Path) -> None:
    """Print the cases that the agent loses, and then its ratios over all cases."""
    ratios = []

    def losses() -> Iterator[tuple[object, ...]]:
        for number in numbers:
            case, traits = unusual_case(number)
            if storms or "storm" not in traits:
                ratio, error, count = compare(agent, case, disasters, work)
                ratios.append(ratio)
                if ratio > LOSS:
                    yield number, f"{ratio:.3f} ± {error:.3f}", count, ", ".join(traits)

    print_table(("Case", f"`{agent}` over `greedy` ± standard error", "Disasters", "Traits"), losses())
    print(
        f"\nOver {len(ratios)} cases, `{agent}` costs {np.mean(ratios):.3f} times `greedy` in the mean, "
        f"{np.median(ratios):.3f} in the median and {max(ratios):.3f} at worst. "
        f"It costs over {LOSS} times as much in {np.sum(np.array(ratios) > LOSS)}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("agents", nargs="*", help="names, or policy files")
    parser.add_argument("--count", type=int, default=300, help="of cases; default: %(default)s")
    parser.add_argument("--fresh", action="store_true", help="the cases that nothing was designed on")
    parser.add_argument("--no-storms", action="store_true", help="pass over the cases with a storm")
    parser.add_argument("--disasters", type=int, nargs="+", default=DISASTERS, help="default: %(default)s")
    parser.add_argument("--save", type=int, metavar="NUMBER", help="write this case to a file")
    parser.add_argument("--work", type=Path, default=Path("results/hunt"), help="default: %(default)s")
    options = parser.parse_args()
    if min(options.disasters) < 2 or options.count < 1:
        parser.error("a hunt needs at least one case and two disasters")
    if options.save is not None:
        save_case(unusual_case(options.save)[0], f"unusual-{options.save}.yaml")
    for name in options.agents:
        chosen = (FRESH if options.fresh else DESIGN)[: options.count]
        hunt(name, chosen, options.disasters, not options.no_storms, options.work)
