# Small enough to solve by hand and by enumeration. All figures are ours.
# West has fuel to spare and east runs short, so the truck should carry energy east.
format_version: 1
name: tiny
description: Two feeders of a few buses, one truck and six intervals
horizon_h: 6
damage:
  branches: {mean_up_h: 40, mean_down_h: 3}
  roads: {mean_up_h: 40, mean_down_h: 3}

profiles:
  - {name: flat, factors: [1, 1, 1, 1, 1, 1]}
  - {name: rising, factors: [0.5, 0.5, 0.5, 1, 1, 0.5]}

road_map:
  junctions:
    - {name: yard, x: 1, y: 0}
    - {name: west, x: 0, y: 1}
    - {name: east, x: 2, y: 1}
  roads:
    - {from_junction: yard, to_junction: west, length_km: 15}
    - {from_junction: yard, to_junction: east, length_km: 15}
    - {from_junction: west, to_junction: east, length_km: 20}

feeders:
  - name: west
    profile: flat
    critical_buses: [2]
    network:
      base_kv: 10
      buses:
        - {name: 1}
        - {name: 2, load_mw: 0.2, load_mvar: 0.1}
        - {name: 3, load_mw: 0.2, load_mvar: 0.1}
      branches:
        - {from_bus: 1, to_bus: 2, r_ohm: 1, x_ohm: 1}
        - {from_bus: 2, to_bus: 3, r_ohm: 1, x_ohm: 1}
  - name: east
    profile: rising
    critical_buses: [2, 4]
    network:
      base_kv: 10
      buses:
        - {name: 1}
        - {name: 2, load_mw: 0.4, load_mvar: 0.2}
        - {name: 3, load_mw: 0.2, load_mvar: 0.1}
        - {name: 4, load_mw: 0.4, load_mvar: 0.2}
      branches:
        - {from_bus: 1, to_bus: 2, r_ohm: 3, x_ohm: 2}
        - {from_bus: 2, to_bus: 3, r_ohm: 3, x_ohm: 2}
        - {from_bus: 3, to_bus: 4, r_ohm: 3, x_ohm: 2}
        - {from_bus: 1, to_bus: 4, r_ohm: 6, x_ohm: 4, normally_open: true}

microgrids:
  - {name: west, feeder: west, bus: 1, junction: west, generator_mw: 1, generator_mvar: 0.75, fuel_mwh: 3}
  - {name: east, feeder: east, bus: 1, junction: east, generator_mw: 0.5, generator_mvar: 0.75, fuel_mwh: 2}

depots:
  - {name: yard, junction: yard}

trucks:
  - {name: 1, depot: yard, speed_km_h: 20, power_mw: 0.5, capacity_mwh: 1, initial_soc: 0.2}

disasters:
  - name: calm
  - name: storm
    outages:
      - {road: west-east, from_h: 1, until_h: 3}
      - {feeder: east, branch: 1-4, from_h: 4}
