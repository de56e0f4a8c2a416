"""How far the simulator's linear power flow is from pandapower's AC power flow.

Each dispatch is handed to pandapower as it was executed: the closed branches, the loads served, and every
microgrid holding 1 p.u. Prints the table of docs/accuracy.md. Needs the `grid` extra.
"""

import argparse
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp

from mess_agents import Episode, make_agent, play
from mess_env import Case


class Check(NamedTuple):
    """One interval. Buses are those that a microgrid reaches."""

    linear_pu: np.ndarray  # (buses,)
    ac_pu: np.ndarray  # (buses,)
    min_pu: np.ndarray  # (buses,) the case's limit
    supply_mw: np.ndarray  # (microgrids,) as the simulator booked it
    ac_supply_mw: np.ndarray  # (microgrids,) with losses
    loss_mw: float


class ACModel:
    """All of a case's feeders as one pandapower network, built from the case and not from the simulator."""

    def __init__(self, case: Case) -> None:
        self._net = net = pp.create_empty_network()
        index, ratios, limits = {}, [], []
        for feeder in case.feeders:
            buses, branches = feeder.network.buses, feeder.network.branches
            created = pp.create_buses(net, len(buses), vn_kv=feeder.network.base_kv)
            index |= {(feeder.name, bus.name): i for bus, i in zip(buses, created, strict=True)}
            ratios += [bus.load_mvar / bus.load_mw if bus.load_mw else 0.0 for bus in buses]
            limits += [feeder.min_voltage_pu] * len(buses)
            pp.create_lines_from_parameters(
                net,
                [index[feeder.name, branch.from_bus] for branch in branches],
                [index[feeder.name, branch.to_bus] for branch in branches],
                length_km=1.0,
                r_ohm_per_km=[branch.r_ohm for branch in branches],
                x_ohm_per_km=[branch.x_ohm for branch in branches],
                c_nf_per_km=0.0,
                max_i_ka=1.0,
            )
        pp.create_loads(net, net.bus.index, p_mw=0.0)
        for microgrid in case.microgrids:
            pp.create_ext_grid(net, index[microgrid.feeder, microgrid.bus], vm_pu=1.0)
        self._mvar_per_mw, self._min_pu = np.array(ratios), np.array(limits)

    def check(self, info: dict[str, Any]) -> Check:
        net, buses = self._net, len(self._net.bus)
        served_mw, local_mw = np.split(info["served_mw"], [buses])
        net.line["in_service"] = info["closed"]
        net.load["p_mw"], net.load["q_mvar"] = served_mw, served_mw * self._mvar_per_mw
        pp.runpp(net, init="flat", numba=False, tolerance_mva=1e-10)
        ac_pu, linear_pu = np.nan_to_num(net.res_bus["vm_pu"].to_numpy()), info["voltage_pu"][:buses]
        live = (ac_pu > 0.0) | (linear_pu > 0.0)
        return Check(
            linear_pu[live],
            ac_pu[live],
            self._min_pu[live],
            info["supply_mw"],
            net.res_ext_grid["p_mw"].to_numpy() + local_mw,
            float(net.res_line["pl_mw"].sum()),
        )


def checks(episodes: Iterable[Episode]) -> Iterator[Check]:
    for episode in episodes:
        yield from map(ACModel(episode.case).check, episode.infos)


def summarise(found: list[Check]) -> dict[str, str]:
    linear_pu, ac_pu, min_pu, supply_mw, ac_supply_mw = (
        np.concatenate(column) for column in list(zip(*found, strict=True))[:5]
    )
    error_pu, supplying = np.abs(linear_pu - ac_pu), supply_mw > 1e-3
    loss_shares = ac_supply_mw[supplying] / supply_mw[supplying] - 1.0
    return {
        "Intervals": f"{len(found)}",
        "Mean voltage error (p.u.)": f"{error_pu.mean():.4f}",
        "Largest (p.u.)": f"{error_pu.max():.4f}",
        "Lowest AC voltage (p.u.)": f"{ac_pu.min():.4f}",
        "Voltages under the limit": f"{(ac_pu < min_pu).mean():.1%}",
        "Losses, of energy served": f"{sum(check.loss_mw for check in found) / supply_mw.sum():.1%}",
        "Largest, of one microgrid's supply": f"{loss_shares.max():.1%}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=["sioux_falls", "sioux_falls_scarce", "singapore"])
    parser.add_argument("--agents", nargs="+", default=["greedy", "milp"])
    parser.add_argument("--seeds", type=int, default=2, help="how many disasters, from seed 0")
    arguments = parser.parse_args()
    rows = []
    for case in arguments.cases:
        for name in arguments.agents:
            agent = make_agent(name, case)
            episodes = (play(agent, seed=seed) for seed in range(arguments.seeds))
            rows.append({"Case": f"`{case}`", "Agent": f"`{name}`", **summarise(list(checks(episodes)))})
    for cells in (rows[0], ["---"] * 2 + ["--:"] * (len(rows[0]) - 2), *(row.values() for row in rows)):
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
