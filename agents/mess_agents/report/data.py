"""The numbers that the page's scripts draw, as JSON values. Coordinates have y pointing down."""

from dataclasses import asdict
from itertools import accumulate
from typing import Any

import numpy as np

from mess_agents.evaluation.episode import Episode
from mess_agents.evaluation.reporting.results import Results
from mess_agents.evaluation.restoration import LEVELS, restoration_hours
from mess_agents.report.selection import Selection
from mess_env.info import share_served
from mess_env.render.repairs import crew_spells
from mess_env.render.road_layout import Points
from mess_env.render.scene import FeederView, Flags, Frame, Scene
from mess_env.render.words import label


def comparison_data(results: Results) -> dict[str, Any]:
    """The agents that finished every episode, cheapest first."""
    baseline = results.plan.baseline
    costs = results.plan.reference_costs | {
        entry.given_as: results.costs(entry.name) for entry in results.plan.agents
    }
    agents = [
        {"name": name, "costs": results.costs(name), **asdict(statistics)}
        for name, statistics in results.statistics.items()
        if statistics.mean_cost is not None
    ]
    agents.sort(key=lambda agent: agent["mean_cost"])
    baseline_costs = results.costs(baseline) if baseline in results.records else costs.get(baseline)
    if agents and baseline_costs is None:
        baseline, baseline_costs = agents[0]["name"], agents[0]["costs"]
    return {
        "disasters": [disaster_name(disaster) for disaster in results.disasters],
        "baseline": {"name": baseline, "costs": baseline_costs},
        "agents": agents,
    }


def disaster_name(disaster: int | str) -> str:
    """What the page calls a seed or a recorded disaster."""
    return f"seed {disaster}" if isinstance(disaster, int) else f"disaster {disaster}"


def replay_data(results: Results, selection: Selection) -> dict[str, Any]:
    """The map, the feeders, and a frame for each interval of each episode in `selection`."""
    case, scene = results.case, Scene(results.case)
    return {
        "pair": selection.pair,
        "junctions": _points(scene.junction_xy),
        "roads": [
            {"name": road.label, "ends": ends}
            for road, ends in zip(case.road_map.roads, scene.road_ends.tolist(), strict=True)
        ],
        "sites": [
            {"name": site.name, "junction": junction, "kind": kind}
            for site, junction, kind in zip(case.sites, scene.site_junctions, scene.site_kinds, strict=True)
        ],
        "namedSites": scene.named_sites,
        "trucks": [truck.name for truck in case.trucks],
        "generatorTrucks": scene.generator_trucks,
        "chargeTitle": scene.charge_title,
        "crews": [crew.name for crew in case.crews],
        "isStorm": case.has_places,
        "stormKeys": scene.storm_keys,
        "feeders": [_feeder(scene, feeder) for feeder in scene.feeders],
        "agents": [_agent(scene, name, episode) for name, episode in selection.episodes.items()],
    }


def _agent(scene: Scene, name: str, episode: Episode) -> dict[str, Any]:
    spells = [
        [
            spell._asdict() | {"branch": scene.branch_names[spell.branch]}
            for spell in crew_spells(c, episode.infos)
        ]
        for c in range(len(scene.case.crews))
    ]
    hours = restoration_hours(episode.case, episode.states, episode.infos)
    levels = [{"percent": LEVELS[key], "hour": hour} for key, hour in hours.items()]
    return {"name": name, "frames": _frames(scene, episode), "spells": spells, "levels": levels}


def _feeder(scene: Scene, feeder: FeederView) -> dict[str, Any]:
    diagram, network = feeder.diagram, feeder.network
    return {
        "name": scene.title(feeder),
        "columns": diagram.columns,
        "rows": diagram.rows,
        "sources": [{"site": s, "bus": bus, "kind": feeder.kinds[s]} for s, bus in feeder.sources.items()],
        "buses": [
            {"name": label(bus.name), "at": at, "loaded": bus.load_mw > 0.0, "critical": bool(critical)}
            for bus, at, critical in zip(network.buses, _points(diagram.bus_xy), feeder.critical, strict=True)
        ],
        "branches": [
            {"name": label(branch.label), "path": _points(path)}
            for branch, path in zip(network.branches, diagram.branch_paths, strict=True)
        ],
    }


def _frames(scene: Scene, episode: Episode) -> list[dict[str, Any]]:
    frames = scene.replay(episode.states, episode.infos)
    totals = accumulate(info["cost"] for info in episode.infos)
    return [
        {
            "period": scene.period(frame),
            "hour": frame.hour,
            "cost": round(info["cost"], 2),
            "total": round(total, 2),
            "restored": round(share_served(info), 4),
            "faultCount": scene.fault_count(frame),
            "faults": [
                {"junction": junction, "names": [scene.branch_names[b] for b in branches]}
                for junction, branches in scene.faults_at(frame).items()
            ],
            "roadsDown": _chosen(frame.road_down),
            "tripped": _chosen(frame.generator_down),
            "sources": frame.sources,
            "outage": frame.outage,
            "trucks": _trucks(scene, frame),
            "crews": _crews(scene, frame) if frame.crews else [],
            "fuel": frame.fuel.round(3).tolist(),
            "fuelMwh": frame.usable_mwh.round(1).tolist(),
            "feeders": [_feeder_state(scene, feeder, frame) for feeder in scene.feeders],
        }
        for frame, info, total in zip(frames, episode.infos, totals, strict=True)
    ]


def _trucks(scene: Scene, frame: Frame) -> list[dict[str, Any]]:
    places, routes = _points(scene.vehicle_xy(frame.state)), scene.routes(frame)
    return [
        {
            "at": places[k],
            "route": _points(routes[k]),
            "charge": round(float(frame.charge[k]), 3),
            "activity": activity,
        }
        for k, activity in enumerate(frame.activities)
    ]


def _crews(scene: Scene, frame: Frame) -> list[dict[str, Any]]:
    places, routes = _points(scene.vehicle_xy(frame.state, "crew")), scene.routes(frame, "crew")
    return [
        {"at": at, "route": _points(route), "progress": round(crew.progress, 3), "activity": crew.activity}
        for at, route, crew in zip(places, routes, frame.crews, strict=True)
    ]


def _feeder_state(scene: Scene, feeder: FeederView, frame: Frame) -> dict[str, Any]:
    return {
        "open": _chosen(~frame.closed[feeder.branches]),
        "down": _chosen(frame.branch_down[feeder.branches]),
        "faults": _chosen(frame.fault_open[feeder.branches]),
        "islands": {s: _chosen(branches) for s, branches in frame.islands(feeder).items()},
        "suppliers": scene.suppliers(feeder, frame),
        "percent": (100 * frame.bus_shares(feeder)).round().astype(int).tolist(),
        "note": frame.service(feeder),
    }


def _points(xy: Points) -> list[list[float]]:
    return np.column_stack([xy[:, 0], 1.0 - xy[:, 1]]).round(4).tolist()


def _chosen(flags: Flags) -> list[int]:
    return np.flatnonzero(flags).tolist()
