# A stored case with every part of a storm. It must keep opening, so never edit it.
format_version: 1
name: stored storm
horizon_h: 12
interval_h: 0.5
local_load_burns_fuel: true
damage:
  branches: {mean_up_h: 40, mean_down_h: 2}
  roads: {mean_up_h: 8, mean_down_h: 1}
  faults: {share: 0.5, estimate_median_h: 1.5, estimate_log_sd: 0.4, error_log_sd: 0.5}
grid_return: {median_h: 4, log_sd: 0.4, estimates: {every_h: 1.5, log_sd: 0.5, correlation_h: 12}}
profiles:
  - {name: day, factors: [0.6, 0.8, 1, 0.7], repeat: true}
road_map:
  junctions: [{name: yard}, {name: mill}, {name: hill}]
  roads:
    - {from_junction: yard, to_junction: mill, length_km: 9}
    - {from_junction: mill, to_junction: hill, length_km: 14}
    - {from_junction: hill, to_junction: yard, length_km: 11, one_way: true}
feeders:
  - name: town
    profile: day
    critical_buses: [3, 5]
    substation: {bus: 1, voltage_pu: 1.03}
    network:
      base_kv: 10
      buses:
        - {name: 1, junction: yard}
        - {name: 2, load_mw: 0.2, load_mvar: 0.1}
        - {name: 3, load_mw: 0.3, load_mvar: 0.1}
        - {name: 4, load_mw: 0.25, load_mvar: 0.1, junction: hill}
        - {name: 5, load_mw: 0.2, load_mvar: 0.05}
      branches:
        - {from_bus: 1, to_bus: 2, r_ohm: 2, x_ohm: 2}
        - {from_bus: 2, to_bus: 3, r_ohm: 3, x_ohm: 2}
        - {from_bus: 3, to_bus: 4, r_ohm: 4, x_ohm: 2, rating_mva: 0.4}
        - {from_bus: 4, to_bus: 5, r_ohm: 3, x_ohm: 2}
        - {from_bus: 1, to_bus: 3, r_ohm: 6, x_ohm: 3, normally_open: true}
microgrids:
  - {name: plant, feeder: town, bus: 2, junction: mill, generator_mw: 0.6, generator_mvar: 0.5, fuel_mwh: 3,
     local_load: {peak_mw: 0.1, profile: day}}
depots:
  - {name: yard, junction: yard}
connection_points:
  - {name: school, feeder: town, bus: 5}
trucks:
  - {name: battery, depot: yard, speed_km_h: 50, power_mw: 0.3, capacity_mwh: 1}
  - {name: diesel, depot: yard, speed_km_h: 50, power_mw: 0.3, charge_power_mw: 0, capacity_mwh: 4, initial_soc: 0.9}
crews:
  - {name: north, depot: yard}
  - {name: south, depot: yard, speed_km_h: 12}
disasters:
  - name: gale
    grid_return_h: 3
    estimates: [{issued_h: 0, return_h: 5}]
    faults:
      - {feeder: town, branch: 2-3, estimate_h: 1, work_h: 2.5}
      - {feeder: town, branch: 5-4, estimate_h: 2}
