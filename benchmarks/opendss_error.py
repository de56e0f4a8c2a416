"""How far the balanced model of an OpenDSS feeder is from OpenDSS's own solution.

The simulator serves all of the load from one microgrid at the source's bus. OpenDSS solves the same script
with its source at 1 p.u. and every regulator at neutral. Prints the table of docs/opendss.md. Needs the
`opendss` extra. Unlike the reader, this has OpenDSS run the scripts as they are: name only those you trust.
"""

import argparse
import warnings
from pathlib import Path

import dss
import numpy as np
from common import print_table

from mess_agents import make_agent, play
from mess_env import CaseWarning, load_case


def opendss_voltages(script: Path, capacitors: bool) -> tuple[str, dict[str, np.ndarray]]:
    """The source's bus, and the voltage of each phase of each bus, in p.u."""
    engine = dss.DSS.NewContext()
    engine.Text.Commands([f'compile "{script}"', "set mode=snapshot controlmode=off", "vsource.source.pu=1"])
    circuit = engine.ActiveCircuit
    source = circuit.ActiveCktElement.BusNames[0].partition(".")[0]
    for transformer, winding in [
        (control.Transformer, control.TapWinding) for control in circuit.RegControls
    ]:
        engine.Text.Command = f"edit transformer.{transformer} wdg={winding} tap=1"
    if not capacitors:
        engine.Text.Command = "batchedit capacitor..* enabled=no"
    circuit.Solution.Solve()
    if not circuit.Solution.Converged:
        raise SystemExit(f"{script}: OpenDSS did not converge")
    return source, {bus.Name: bus.puVmagAngle[::2][bus.Nodes <= 3] for bus in circuit.Buses}


def simulated_voltages(script: Path, source: str) -> dict[str, float]:
    """The voltage of each bus, in p.u., with no damage and no limit in the way."""
    network = {"file": script, "branches": {"*": {"rating_mva": None, "switchable": False}}}
    supply = {"generator_mw": 1e3, "generator_mvar": 1e3, "fuel_mwh": 1e4}
    changes = {
        "horizon_h": 1,
        "load_error": 0,
        "damage": {"branches": {"mean_up_h": np.inf}},
        "profiles": [{"name": "peak", "factors": [1]}],
        "road_map": {"junctions": [{"name": "here"}], "roads": []},
        "feeders": [{"name": "f", "network": network, "profile": "peak", "min_voltage_pu": 0.1}],
        "microgrids": [{"name": "m", "feeder": "f", "bus": source, "junction": "here", **supply}],
        "depots": [],
        "trucks": [],
        "disasters": [],
    }
    with warnings.catch_warnings(action="ignore", category=CaseWarning):
        case = load_case("tiny", changes)
    buses, (info,) = case.feeders[0].network.buses, play(make_agent("greedy", case), seed=0).infos
    if not np.allclose(info["served_mw"][: len(buses)], [bus.load_mw for bus in buses]):
        raise SystemExit(f"{script}: the simulator did not serve all of the load")
    return {bus.name: pu for bus, pu in zip(buses, info["voltage_pu"], strict=False)}


def compare(script: Path, capacitors: bool) -> dict[str, str]:
    source, phases_pu = opendss_voltages(script, capacitors)
    balanced_pu = simulated_voltages(script, source)
    errors = [balanced_pu[bus] - pu for bus, pu in phases_pu.items()]
    of_means = np.abs([error.mean() for error in errors])
    return {
        "Feeder": f"`{script.name}`",
        "Capacitors in OpenDSS": "on" if capacitors else "off",
        "Mean error": f"{of_means.mean():.4f}",
        "Largest error": f"{of_means.max():.4f}",
        "Largest, of one phase": f"{np.abs(np.concatenate(errors)).max():.4f}",
        "Lowest voltage here": f"{min(balanced_pu[bus] for bus in phases_pu):.4f}",
        "Lowest phase in OpenDSS": f"{min(pu.min() for pu in phases_pu.values()):.4f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scripts", nargs="+", type=Path, help="the master file of each feeder")
    scripts = [script.resolve() for script in parser.parse_args().scripts]
    rows = [compare(script, capacitors) for script in scripts for capacitors in (True, False)]
    print_table(rows[0], (row.values() for row in rows))


if __name__ == "__main__":
    main()
