format_version: 1
name: sample
description: Two feeders of a few buses, one truck and six intervals
horizon_h: 6.0
damage:
  branches: {mean_up_h: 40.0, mean_down_h: 3.0}
  roads: {mean_up_h: 40.0, mean_down_h: 3.0}
  generators: {mean_up_h: 20.0, mean_down_h: 3.0}
grid_return:
  median_h: 4.0
  log_sd: 0.5
  estimates: {every_h: 2.0, log_sd: 0.4}
profiles:
- name: flat
  factors: [1.0, 1.0, 1.0, 1.0, 1.0, 1.0]
- name: rising
  factors: [0.5, 0.5, 0.5, 1.0, 1.0, 0.5]
- name: sun
  factors: [0.2, 1.0, 0.4]
  step_h: 2.0
  error: {sd: 0.3, correlation_h: 5.0}
road_map:
  junctions:
  - {name: yard, x: 1.0, y: 0.0}
  - {name: west, x: 0.0, y: 1.0}
  - {name: east, x: 2.0, y: 1.0}
  roads:
  - {from_junction: yard, to_junction: west, length_km: 15.0}
  - {from_junction: yard, to_junction: east, length_km: 15.0}
  - {from_junction: west, to_junction: east, length_km: 20.0}
feeders:
- name: west
  network:
    base_kv: 10.0
    buses:
    - {name: '1'}
    - {name: '2', load_mw: 0.2, load_mvar: 0.1}
    - {name: '3', load_mw: 0.2, load_mvar: 0.1}
    branches:
    - {from_bus: '1', to_bus: '2', r_ohm: 1.0, x_ohm: 1.0}
    - {from_bus: '2', to_bus: '3', r_ohm: 1.0, x_ohm: 1.0}
  profile: flat
  critical_buses: ['2']
- name: east
  network:
    base_kv: 10.0
    buses:
    - {name: '1'}
    - {name: '2', load_mw: 0.4, load_mvar: 0.2}
    - {name: '3', load_mw: 0.2, load_mvar: 0.1}
    - {name: '4', load_mw: 0.4, load_mvar: 0.2}
    branches:
    - {from_bus: '1', to_bus: '2', r_ohm: 3.0, x_ohm: 2.0}
    - {from_bus: '2', to_bus: '3', r_ohm: 3.0, x_ohm: 2.0}
    - {from_bus: '3', to_bus: '4', r_ohm: 3.0, x_ohm: 2.0}
    - {from_bus: '1', to_bus: '4', r_ohm: 6.0, x_ohm: 4.0, normally_open: true}
  profile: rising
  critical_buses: ['2', '4']
microgrids:
- {name: west, feeder: west, bus: '1', junction: west, generator_mw: 1.0, generator_mvar: 0.75, fuel_mwh: 3.0}
- name: east
  feeder: east
  bus: '1'
  junction: east
  generator_mw: 0.5
  generator_mvar: 0.75
  fuel_mwh: 2.0
  solar: {peak_mw: 0.6, profile: sun}
depots:
- {name: yard, junction: yard}
trucks:
- {name: '1', depot: yard, speed_km_h: 20.0, power_mw: 0.5, capacity_mwh: 1.0, initial_soc: 0.2}
