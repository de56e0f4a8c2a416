# A small case that runs as it is. Replace its parts with your own, one at a time, and run
# `mess-restore check` on this file after each. File names are relative to this file.
# Every key, with its unit and default, is in docs/case-reference.md.
#
# To change only a few values of a built-in case, a whole file can be as short as:
#   extends: sioux_falls
#   trucks.1.speed_km_h: 35
format_version: 1

horizon_h: 12
interval_h: 1
critical_cost_per_kwh: 10     # dollars per kWh not served
noncritical_cost_per_kwh: 2
load_error: 0.02              # standard deviation, as a share of the forecast

# Each road and branch fails and is repaired at random. A mean_up_h of .inf never fails.
damage:
  branches: {mean_up_h: 250, mean_down_h: 12}
  roads: {mean_up_h: 300, mean_down_h: 12}
  start: stationary           # or intact
  # generators: {mean_up_h: 100, mean_down_h: 12}   # optional: generators trip too

# Optional: the grid returns at an unknown hour, at horizon_h at the latest, and the utility gives estimates.
# docs/uncertainty.md explains this and the other optional lines. Remove their `# ` to switch them on.
# grid_return: {median_h: 8, log_sd: 0.4, estimates: {every_h: 3, log_sd: 0.5}}

# Factors multiply the buses' loads. From a table with a column for each profile:
#   profiles: loads.csv
profiles:
  - {name: homes, factors: [0.4, 0.4, 0.5, 0.7, 0.8, 0.6, 0.5, 0.6, 0.9, 1.0, 0.8, 0.5]}
  - {name: shops, factors: [0.4, 0.9, 1.0, 0.5], step_h: 3}
  # Optional: sunshine, with an error that persists for hours. Any profile can have such an error.
  # - {name: sun, factors: [0.3, 0.9, 0.8, 0.2], step_h: 3, error: {sd: 0.3, correlation_h: 10}}

# From TNTP, GraphML or CSV:
#   road_map: {file: city_net.tntp, length_unit: mi}
road_map:
  junctions:                  # x and y are optional
    - {name: yard, x: 0, y: 0}
    - {name: bridge, x: 4, y: 3}
    - {name: hill, x: -5, y: 8}
    - {name: harbour, x: 12, y: 6}
  roads:
    - {from_junction: yard, to_junction: hill, length_km: 10}
    - {from_junction: yard, to_junction: bridge, length_km: 5}
    - {from_junction: hill, to_junction: bridge, length_km: 11}
    - {from_junction: bridge, to_junction: harbour, length_km: 9, mean_up_h: 50}
    - {from_junction: yard, to_junction: harbour, length_km: 16}

feeders:
  - name: hill
    profile: homes
    critical_buses: [2]
    # From MATPOWER, pandapower's JSON or CSV:
    #   network: case69.m
    network:
      base_kv: 11
      buses:
        - {name: 1}
        - {name: 2, load_mw: 0.3, load_mvar: 0.1}
        - {name: 3, load_mw: 0.4, load_mvar: 0.15}
      branches:
        - {from_bus: 1, to_bus: 2, r_ohm: 0.8, x_ohm: 0.6, switchable: false}
        - {from_bus: 2, to_bus: 3, r_ohm: 1.1, x_ohm: 0.8}
  - name: harbour
    profile: shops
    critical_buses: [2, 4]
    network:
      base_kv: 11
      buses:
        - {name: 1}
        - {name: 2, load_mw: 0.5, load_mvar: 0.2}
        - {name: 3, load_mw: 0.3, load_mvar: 0.1}
        - {name: 4, load_mw: 0.4, load_mvar: 0.15}
      branches:
        - {from_bus: 1, to_bus: 2, r_ohm: 0.9, x_ohm: 0.7, rating_mva: 2}
        - {from_bus: 2, to_bus: 3, r_ohm: 1.2, x_ohm: 0.9, initially_down: true}
        - {from_bus: 3, to_bus: 4, r_ohm: 1.0, x_ohm: 0.8}
        - {from_bus: 1, to_bus: 4, r_ohm: 2.0, x_ohm: 1.5, normally_open: true}

# A microgrid ties a bus of a feeder to a junction of the road map. Trucks charge and discharge there.
microgrids:
  - {name: hill, feeder: hill, bus: 1, junction: hill, generator_mw: 1.2, generator_mvar: 0.9, fuel_mwh: 9}
  - {name: harbour, feeder: harbour, bus: 1, junction: harbour, generator_mw: 0.6, generator_mvar: 0.6,
     # solar: {peak_mw: 0.4, profile: sun},   # optional, with the profile above
     fuel_mwh: 5, reserve_mwh: 0.5}

depots:
  - {name: yard, junction: yard}

trucks:
  - {name: 1, depot: yard, speed_km_h: 30, power_mw: 0.5, capacity_mwh: 2, initial_soc: 0.5}

# Replay one with `mess-restore run --disaster storm`. A road or branch is called `from-to`.
disasters:
  - name: storm
    outages:
      - {road: bridge-harbour, from_h: 2, until_h: 7}
      - {feeder: harbour, branch: 2-3, from_h: 0, until_h: 9}
