# Version 1 of the case format. Every later release must read this file; do not edit it.
format_version: 1
name: Zürich
horizon_h: 2
interval_h: 0.5
damage: {roads: {mean_up_h: .inf}, start: intact}
profiles:
  - {name: flat, factors: [0.75], repeat: true}
road_map:
  junctions: [{name: a}, {name: 007, x: 1.5, y: 2, through: false}]
  roads:
    - {from_junction: a, to_junction: 007, length_km: 1250.5, mean_down_h: 4}
feeders:
  - name: no
    profile: flat
    critical_buses: [1.10]
    network:
      base_kv: 11
      buses: [{name: 1.1}, {name: 1.10, load_mw: 5e-1}]
      branches:
        - {from_bus: 1.1, to_bus: 1.10, r_ohm: 0.5, x_ohm: 0.25}
microgrids:
  - {name: m, feeder: no, bus: 1.1, junction: 007, generator_mw: 1, generator_mvar: 1, fuel_mwh: 3}
depots: [{name: d, junction: a}]
trucks:
  - {name: 1, depot: d, speed_km_h: 30, power_mw: 0.5, capacity_mwh: 2}
