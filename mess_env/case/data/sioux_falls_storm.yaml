# All that is not given here is as in sioux_falls_uncertain.yaml. [ours] marks our assumptions.
format_version: 1
extends: sioux_falls_uncertain
name: sioux_falls_storm
description: Sioux Falls after a storm, with repair crews, generator trucks and a grid that returns through substations

# [ours] A fifth of the branches are faulted, and no other fails. In the outage map of Pacific Gas and Electric
# for the storm of 4 February 2024 (github.com/simonw/pge-outages), the work took 3.0 h at the median, with a
# log-sd of 0.96. The two spreads here add up to 0.92.
damage:
  branches: {mean_up_h: .inf}
  faults: {share: 0.2, estimate_median_h: 3, estimate_log_sd: 0.6, error_log_sd: 0.7}

# [ours] In that storm, the errors of estimates six hours apart had a correlation of 0.92, as they do here.
grid_return:
  estimates: {correlation_h: 72}

# [ours]
crews:
  - {name: c1, depot: d1, speed_km_h: 30}
  - {name: c2, depot: d1, speed_km_h: 30}
  - {name: c3, depot: d1, speed_km_h: 30}
  - {name: c4, depot: d1, speed_km_h: 30}

# [ours] Two diesel generators join the three batteries. The tank and the price of fuel are derived from the
# defaults of NREL's REopt.
trucks:
  g1: {depot: d1, speed_km_h: 30, power_mw: 0.5, charge_power_mw: 0, capacity_mwh: 8.7, initial_soc: 1, min_soc: 0,
       max_soc: 1, discharge_efficiency: 1, battery_cost_per_kwh: 0.23, transport_cost_per_h: 80}
  g2: {like: g1}

# [ours]
connection_points:
  - {name: p1-6, feeder: 1, bus: 6}
  - {name: p1-21, feeder: 1, bus: 21}
  - {name: p1-24, feeder: 1, bus: 24}
  - {name: p1-30, feeder: 1, bus: 30}
  - {name: p2-6, feeder: 2, bus: 6}
  - {name: p2-21, feeder: 2, bus: 21}
  - {name: p2-24, feeder: 2, bus: 24}
  - {name: p2-30, feeder: 2, bus: 30}
  - {name: p3-6, feeder: 3, bus: 6}
  - {name: p3-21, feeder: 3, bus: 21}
  - {name: p3-24, feeder: 3, bus: 24}
  - {name: p3-30, feeder: 3, bus: 30}
  - {name: p4-6, feeder: 4, bus: 6}
  - {name: p4-21, feeder: 4, bus: 21}
  - {name: p4-24, feeder: 4, bus: 24}
  - {name: p4-30, feeder: 4, bus: 30}

# [ours] Each feeder lies over the six junctions nearest its microgrid, one for each row of buses, the nearest first.
feeders:
  "*": {substation: {bus: 1, voltage_pu: 1.05}}
  1:
    network:
      buses: {
        12: &at1a {junction: 2}, 13: *at1a, 14: *at1a, 15: *at1a, 16: *at1a, 17: *at1a, 18: *at1a,
        1: &at1b {junction: 6}, 2: *at1b, 3: *at1b, 4: *at1b, 5: *at1b, 6: *at1b,
        7: &at1c {junction: 1}, 8: *at1c, 9: *at1c, 10: *at1c, 11: *at1c,
        19: &at1d {junction: 8}, 20: *at1d, 21: *at1d, 22: *at1d,
        23: &at1e {junction: 5}, 24: *at1e, 25: *at1e,
        26: &at1f {junction: 3}, 27: *at1f, 28: *at1f, 29: *at1f, 30: *at1f, 31: *at1f, 32: *at1f, 33: *at1f}
  2:
    network:
      buses: {
        12: &at2a {junction: 3}, 13: *at2a, 14: *at2a, 15: *at2a, 16: *at2a, 17: *at2a, 18: *at2a,
        1: &at2b {junction: 1}, 2: *at2b, 3: *at2b, 4: *at2b, 5: *at2b, 6: *at2b,
        7: &at2c {junction: 4}, 8: *at2c, 9: *at2c, 10: *at2c, 11: *at2c,
        19: &at2d {junction: 12}, 20: *at2d, 21: *at2d, 22: *at2d,
        23: &at2e {junction: 5}, 24: *at2e, 25: *at2e,
        26: &at2f {junction: 13}, 27: *at2f, 28: *at2f, 29: *at2f, 30: *at2f, 31: *at2f, 32: *at2f, 33: *at2f}
  3:
    network:
      buses: {
        12: &at3a {junction: 17}, 13: *at3a, 14: *at3a, 15: *at3a, 16: *at3a, 17: *at3a, 18: *at3a,
        1: &at3b {junction: 16}, 2: *at3b, 3: *at3b, 4: *at3b, 5: *at3b, 6: *at3b,
        7: &at3c {junction: 19}, 8: *at3c, 9: *at3c, 10: *at3c, 11: *at3c,
        19: &at3d {junction: 15}, 20: *at3d, 21: *at3d, 22: *at3d,
        23: &at3e {junction: 18}, 24: *at3e, 25: *at3e,
        26: &at3f {junction: 10}, 27: *at3f, 28: *at3f, 29: *at3f, 30: *at3f, 31: *at3f, 32: *at3f, 33: *at3f}
  4:
    network:
      buses: {
        12: &at4a {junction: 24}, 13: *at4a, 14: *at4a, 15: *at4a, 16: *at4a, 17: *at4a, 18: *at4a,
        1: &at4b {junction: 23}, 2: *at4b, 3: *at4b, 4: *at4b, 5: *at4b, 6: *at4b,
        7: &at4c {junction: 21}, 8: *at4c, 9: *at4c, 10: *at4c, 11: *at4c,
        19: &at4d {junction: 13}, 20: *at4d, 21: *at4d, 22: *at4d,
        23: &at4e {junction: 22}, 24: *at4e, 25: *at4e,
        26: &at4f {junction: 14}, 27: *at4f, 28: *at4f, 29: *at4f, 30: *at4f, 31: *at4f, 32: *at4f, 33: *at4f}
