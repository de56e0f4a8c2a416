# Two MATPOWER feeders on the Chicago Sketch road network, over 48 hours in half-hour steps.
# It needs three public files beside it; docs/own-cases.md says where they are. All other figures are made up.
format_version: 1
horizon_h: 48
interval_h: 0.5

road_map: {file: ChicagoSketch_net.tntp, length_unit: mi}

profiles:
  - {name: day, step_h: 3, repeat: true, factors: [0.3, 0.3, 0.5, 0.8, 0.8, 0.7, 1.0, 0.6]}

feeders:
  - {name: north, network: case69.m, profile: day, critical_buses: [11, 12, 21, 64]}
  - {name: south, network: case118zh.m, profile: day, critical_buses: [20, 31, 42, 50, 74, 80, 111]}

microgrids:
  - {name: n1, feeder: north, bus: 9, junction: 550, generator_mw: 3, generator_mvar: 2.2, fuel_mwh: 90}
  - {name: s1, feeder: south, bus: 30, junction: 560, generator_mw: 2, generator_mvar: 2, fuel_mwh: 40}
  - {name: s2, feeder: south, bus: 65, junction: 570, generator_mw: 2, generator_mvar: 2, fuel_mwh: 40}

depots:
  - {name: yard, junction: 555}

trucks:
  1: {depot: yard, speed_km_h: 40, power_mw: 1, capacity_mwh: 4}
  2: {like: 1}
  3: {like: 1, speed_km_h: 30}
