# Case I of Yao, Wang, Liu, Zhang and Zhao, "Rolling Optimization of Mobile Energy Storage Fleets for
# Resilient Service Restoration". Each block says whose figures it holds:
#   [paper]    the paper
#   [authors]  the first author's research data (github.com/Matrixeigs/mobileEnergyStorageSystems, MIT)
#   [ours]     our assumption
format_version: 1
name: sioux_falls
description: Four 33-bus feeders and three trucks on the Sioux Falls road network (Case I of Yao et al.)

# [paper]
horizon_h: 24
interval_h: 1
critical_cost_per_kwh: 10
noncritical_cost_per_kwh: 2
load_error: 0.02

# [authors] Table IV only adds up this way.
local_load_burns_fuel: false

# [ours] About the rate of the events that the paper narrates.
damage:
  branches: {mean_up_h: 250, mean_down_h: 12}
  roads: {mean_up_h: 300, mean_down_h: 12}
  start: stationary

# [paper] Table II. Fuel is [authors], unrounded: 0.8 x 24 h x rated power, of which 10% is reserve.
microgrids:
  - {name: m1, feeder: 1, bus: 14, junction: 2, generator_mw: 1.8, generator_mvar: 1.35,
     fuel_mwh: 34.56, reserve_mwh: 3.456, generation_cost_per_kwh: 0.5,
     local_load: {peak_mw: 0.5, power_factor: 0.9, profile: commercial}}
  - {name: m2, feeder: 2, bus: 14, junction: 3, generator_mw: 1.6, generator_mvar: 1.2,
     fuel_mwh: 30.72, reserve_mwh: 3.072, generation_cost_per_kwh: 0.5,
     local_load: {peak_mw: 0.5, power_factor: 0.9, profile: residential}}
  - {name: m3, feeder: 3, bus: 14, junction: 17, generator_mw: 1.8, generator_mvar: 1.35,
     fuel_mwh: 34.56, reserve_mwh: 3.456, generation_cost_per_kwh: 0.5,
     local_load: {peak_mw: 0.5, power_factor: 0.9, profile: industrial}}
  - {name: m4, feeder: 4, bus: 14, junction: 24, generator_mw: 1.6, generator_mvar: 1.2,
     fuel_mwh: 30.72, reserve_mwh: 3.072, generation_cost_per_kwh: 0.5,
     local_load: {peak_mw: 0.5, power_factor: 0.9, profile: industrial}}

# [paper]
depots:
  - {name: d1, junction: 10}

# [paper] Table III.
trucks:
  - {name: 1, depot: d1, speed_km_h: 20, power_mw: 0.5, capacity_mwh: 2,
     initial_soc: 0.5, min_soc: 0.1, max_soc: 0.9, charge_efficiency: 0.95, discharge_efficiency: 0.95,
     battery_cost_per_kwh: 0.2, transport_cost_per_h: 80}
  - {name: 2, depot: d1, speed_km_h: 30, power_mw: 0.5, capacity_mwh: 2,
     initial_soc: 0.5, min_soc: 0.1, max_soc: 0.9, charge_efficiency: 0.95, discharge_efficiency: 0.95,
     battery_cost_per_kwh: 0.2, transport_cost_per_h: 80}
  - {name: 3, depot: d1, speed_km_h: 40, power_mw: 0.5, capacity_mwh: 2,
     initial_soc: 0.5, min_soc: 0.1, max_soc: 0.9, charge_efficiency: 0.95, discharge_efficiency: 0.95,
     battery_cost_per_kwh: 0.2, transport_cost_per_h: 80}

# [authors]
profiles:
  - name: residential
    factors: [0.32, 0.3, 0.28, 0.26, 0.26, 0.25, 0.25, 0.25, 0.22, 0.23, 0.75, 0.82,
              0.88, 0.78, 0.55, 0.4, 0.65, 0.8, 0.95, 1.0, 0.9, 0.65, 0.45, 0.35]
  - name: commercial
    factors: [0.28, 0.27, 0.28, 0.27, 0.29, 0.3, 0.35, 0.7, 0.85, 0.96, 0.96, 0.96,
              0.9, 0.84, 0.8, 0.6, 0.5, 0.45, 0.4, 0.4, 0.4, 0.4, 0.4, 0.35]
  - name: industrial
    factors: [0.5, 0.45, 0.5, 0.53, 0.57, 0.54, 0.52, 0.54, 0.55, 0.6, 0.52, 0.5,
              0.5, 0.48, 0.58, 0.5, 0.62, 0.57, 0.82, 0.84, 0.96, 1.0, 0.87, 0.6]

# The network is that of Baran and Wu, IEEE Trans. Power Delivery 4(2), 1989. Load types, critical buses and
# voltage limits (the default, 0.95-1.05) are [authors].
feeders:
  - name: 1
    profile: residential
    critical_buses: [3, 5, 6, 9, 10, 12, 13, 15, 16, 17, 23, 28]
    network: &baran_wu
      base_kv: 12.66
      buses:
        - {name: 1, load_mw: 0, load_mvar: 0}
        - {name: 2, load_mw: 0.1, load_mvar: 0.06}
        - {name: 3, load_mw: 0.09, load_mvar: 0.04}
        - {name: 4, load_mw: 0.12, load_mvar: 0.08}
        - {name: 5, load_mw: 0.06, load_mvar: 0.03}
        - {name: 6, load_mw: 0.06, load_mvar: 0.02}
        - {name: 7, load_mw: 0.2, load_mvar: 0.1}
        - {name: 8, load_mw: 0.2, load_mvar: 0.1}
        - {name: 9, load_mw: 0.06, load_mvar: 0.02}
        - {name: 10, load_mw: 0.06, load_mvar: 0.02}
        - {name: 11, load_mw: 0.045, load_mvar: 0.03}
        - {name: 12, load_mw: 0.06, load_mvar: 0.035}
        - {name: 13, load_mw: 0.06, load_mvar: 0.035}
        - {name: 14, load_mw: 0.12, load_mvar: 0.08}
        - {name: 15, load_mw: 0.06, load_mvar: 0.01}
        - {name: 16, load_mw: 0.06, load_mvar: 0.02}
        - {name: 17, load_mw: 0.06, load_mvar: 0.02}
        - {name: 18, load_mw: 0.09, load_mvar: 0.04}
        - {name: 19, load_mw: 0.09, load_mvar: 0.04}
        - {name: 20, load_mw: 0.09, load_mvar: 0.04}
        - {name: 21, load_mw: 0.09, load_mvar: 0.04}
        - {name: 22, load_mw: 0.09, load_mvar: 0.04}
        - {name: 23, load_mw: 0.09, load_mvar: 0.05}
        - {name: 24, load_mw: 0.42, load_mvar: 0.2}
        - {name: 25, load_mw: 0.42, load_mvar: 0.2}
        - {name: 26, load_mw: 0.06, load_mvar: 0.025}
        - {name: 27, load_mw: 0.06, load_mvar: 0.025}
        - {name: 28, load_mw: 0.06, load_mvar: 0.02}
        - {name: 29, load_mw: 0.12, load_mvar: 0.07}
        - {name: 30, load_mw: 0.2, load_mvar: 0.6}
        - {name: 31, load_mw: 0.15, load_mvar: 0.07}
        - {name: 32, load_mw: 0.21, load_mvar: 0.1}
        - {name: 33, load_mw: 0.06, load_mvar: 0.04}
      branches:
        - {from_bus: 1, to_bus: 2, r_ohm: 0.0922, x_ohm: 0.047}
        - {from_bus: 2, to_bus: 3, r_ohm: 0.493, x_ohm: 0.2511}
        - {from_bus: 3, to_bus: 4, r_ohm: 0.366, x_ohm: 0.1864}
        - {from_bus: 4, to_bus: 5, r_ohm: 0.3811, x_ohm: 0.1941}
        - {from_bus: 5, to_bus: 6, r_ohm: 0.819, x_ohm: 0.707}
        - {from_bus: 6, to_bus: 7, r_ohm: 0.1872, x_ohm: 0.6188}
        - {from_bus: 7, to_bus: 8, r_ohm: 0.7114, x_ohm: 0.2351}
        - {from_bus: 8, to_bus: 9, r_ohm: 1.03, x_ohm: 0.74}
        - {from_bus: 9, to_bus: 10, r_ohm: 1.044, x_ohm: 0.74}
        - {from_bus: 10, to_bus: 11, r_ohm: 0.1966, x_ohm: 0.065}
        - {from_bus: 11, to_bus: 12, r_ohm: 0.3744, x_ohm: 0.1238}
        - {from_bus: 12, to_bus: 13, r_ohm: 1.468, x_ohm: 1.155}
        - {from_bus: 13, to_bus: 14, r_ohm: 0.5416, x_ohm: 0.7129}
        - {from_bus: 14, to_bus: 15, r_ohm: 0.591, x_ohm: 0.526}
        - {from_bus: 15, to_bus: 16, r_ohm: 0.7463, x_ohm: 0.545}
        - {from_bus: 16, to_bus: 17, r_ohm: 1.289, x_ohm: 1.721}
        - {from_bus: 17, to_bus: 18, r_ohm: 0.732, x_ohm: 0.574}
        - {from_bus: 2, to_bus: 19, r_ohm: 0.164, x_ohm: 0.1565}
        - {from_bus: 19, to_bus: 20, r_ohm: 1.5042, x_ohm: 1.3554}
        - {from_bus: 20, to_bus: 21, r_ohm: 0.4095, x_ohm: 0.4784}
        - {from_bus: 21, to_bus: 22, r_ohm: 0.7089, x_ohm: 0.9373}
        - {from_bus: 3, to_bus: 23, r_ohm: 0.4512, x_ohm: 0.3083}
        - {from_bus: 23, to_bus: 24, r_ohm: 0.898, x_ohm: 0.7091}
        - {from_bus: 24, to_bus: 25, r_ohm: 0.896, x_ohm: 0.7011}
        - {from_bus: 6, to_bus: 26, r_ohm: 0.203, x_ohm: 0.1034}
        - {from_bus: 26, to_bus: 27, r_ohm: 0.2842, x_ohm: 0.1447}
        - {from_bus: 27, to_bus: 28, r_ohm: 1.059, x_ohm: 0.9337}
        - {from_bus: 28, to_bus: 29, r_ohm: 0.8042, x_ohm: 0.7006}
        - {from_bus: 29, to_bus: 30, r_ohm: 0.5075, x_ohm: 0.2585}
        - {from_bus: 30, to_bus: 31, r_ohm: 0.9744, x_ohm: 0.963}
        - {from_bus: 31, to_bus: 32, r_ohm: 0.3105, x_ohm: 0.3619}
        - {from_bus: 32, to_bus: 33, r_ohm: 0.341, x_ohm: 0.5302}
        - {from_bus: 21, to_bus: 8, r_ohm: 2, x_ohm: 2, normally_open: true}
        - {from_bus: 9, to_bus: 15, r_ohm: 2, x_ohm: 2, normally_open: true}
        - {from_bus: 12, to_bus: 22, r_ohm: 2, x_ohm: 2, normally_open: true}
        - {from_bus: 18, to_bus: 33, r_ohm: 0.5, x_ohm: 0.5, normally_open: true}
        - {from_bus: 25, to_bus: 29, r_ohm: 0.5, x_ohm: 0.5, normally_open: true}
  - name: 2
    profile: commercial
    critical_buses: [2, 4, 7, 8, 14, 18, 19, 20, 24, 25, 29, 30, 31, 32]
    network: *baran_wu
  - name: 3
    profile: industrial
    critical_buses: [3, 5, 6, 9, 10, 12, 13, 15, 16, 17, 23, 28]
    network: *baran_wu
  - name: 4
    profile: commercial
    critical_buses: [2, 4, 7, 8, 14, 18, 19, 20, 24, 25, 29, 30, 31, 32]
    network: *baran_wu

# LeBlanc, Morlok and Pierskalla, Transportation Research 9(5), 1975, with lengths doubled as in the paper.
# Coordinates are rounded from github.com/bstabler/TransportationNetworks.
road_map:
  junctions:
    - {name: 1, x: -96.7704, y: 43.6128}
    - {name: 2, x: -96.7113, y: 43.6058}
    - {name: 3, x: -96.7743, y: 43.5730}
    - {name: 4, x: -96.7472, y: 43.5637}
    - {name: 5, x: -96.7316, y: 43.5640}
    - {name: 6, x: -96.7116, y: 43.5876}
    - {name: 7, x: -96.6934, y: 43.5638}
    - {name: 8, x: -96.7114, y: 43.5623}
    - {name: 9, x: -96.7312, y: 43.5486}
    - {name: 10, x: -96.7314, y: 43.5453}
    - {name: 11, x: -96.7468, y: 43.5441}
    - {name: 12, x: -96.7801, y: 43.5439}
    - {name: 13, x: -96.7934, y: 43.4907}
    - {name: 14, x: -96.7510, y: 43.5293}
    - {name: 15, x: -96.7315, y: 43.5294}
    - {name: 16, x: -96.7114, y: 43.5467}
    - {name: 17, x: -96.7114, y: 43.5413}
    - {name: 18, x: -96.6941, y: 43.5467}
    - {name: 19, x: -96.7113, y: 43.5296}
    - {name: 20, x: -96.7112, y: 43.5153}
    - {name: 21, x: -96.7310, y: 43.5105}
    - {name: 22, x: -96.7312, y: 43.5149}
    - {name: 23, x: -96.7509, y: 43.5149}
    - {name: 24, x: -96.7492, y: 43.5032}
  roads:
    - {from_junction: 1, to_junction: 2, length_km: 12}
    - {from_junction: 1, to_junction: 3, length_km: 8}
    - {from_junction: 2, to_junction: 6, length_km: 10}
    - {from_junction: 3, to_junction: 4, length_km: 8}
    - {from_junction: 3, to_junction: 12, length_km: 8}
    - {from_junction: 4, to_junction: 5, length_km: 4}
    - {from_junction: 4, to_junction: 11, length_km: 12}
    - {from_junction: 5, to_junction: 6, length_km: 8}
    - {from_junction: 5, to_junction: 9, length_km: 10}
    - {from_junction: 6, to_junction: 8, length_km: 4}
    - {from_junction: 7, to_junction: 8, length_km: 6}
    - {from_junction: 7, to_junction: 18, length_km: 4}
    - {from_junction: 8, to_junction: 9, length_km: 20}
    - {from_junction: 8, to_junction: 16, length_km: 10}
    - {from_junction: 9, to_junction: 10, length_km: 6}
    - {from_junction: 10, to_junction: 11, length_km: 10}
    - {from_junction: 10, to_junction: 15, length_km: 12}
    - {from_junction: 10, to_junction: 16, length_km: 8}
    - {from_junction: 10, to_junction: 17, length_km: 16}
    - {from_junction: 11, to_junction: 12, length_km: 12}
    - {from_junction: 11, to_junction: 14, length_km: 8}
    - {from_junction: 12, to_junction: 13, length_km: 6}
    - {from_junction: 13, to_junction: 24, length_km: 8}
    - {from_junction: 14, to_junction: 15, length_km: 10}
    - {from_junction: 14, to_junction: 23, length_km: 8}
    - {from_junction: 15, to_junction: 19, length_km: 6}
    - {from_junction: 15, to_junction: 22, length_km: 6}
    - {from_junction: 16, to_junction: 17, length_km: 4}
    - {from_junction: 16, to_junction: 18, length_km: 6}
    - {from_junction: 17, to_junction: 19, length_km: 4}
    - {from_junction: 18, to_junction: 20, length_km: 8}
    - {from_junction: 19, to_junction: 20, length_km: 8}
    - {from_junction: 20, to_junction: 21, length_km: 12}
    - {from_junction: 20, to_junction: 22, length_km: 10}
    - {from_junction: 21, to_junction: 22, length_km: 4}
    - {from_junction: 21, to_junction: 24, length_km: 6}
    - {from_junction: 22, to_junction: 23, length_km: 8}
    - {from_junction: 23, to_junction: 24, length_km: 4}

disasters:
  # Events of section IV-A [paper], and realised loads [authors].
  - name: paper
    outages:
      - {feeder: 3, branch: 9-10, from_h: 0, until_h: 10}    # the start is [ours]
      - {feeder: 3, branch: 19-20, from_h: 6, until_h: 18}   # the end is [ours]
      - {feeder: 3, branch: 24-25, from_h: 8, until_h: 20}   # the start is [ours]
      - {feeder: 3, branch: 18-33, from_h: 14, until_h: 24}  # the start is [ours]
      - {road: 5-6, from_h: 3, until_h: 16}
      - {road: 15-19, from_h: 10, until_h: 18}               # the end is [ours]
    loads:
      - name: residential
        factors: [0.32061, 0.31391, 0.28272, 0.25155, 0.27285, 0.24286, 0.24077, 0.24422,
                  0.20486, 0.24633, 0.78041, 0.87925, 0.90093, 0.80754, 0.53102, 0.42592,
                  0.66695, 0.78421, 0.94804, 0.93497, 0.84493, 0.60584, 0.43235, 0.32207]
      - name: commercial
        factors: [0.28054, 0.28251, 0.28272, 0.26122, 0.30433, 0.29143, 0.33708, 0.68381,
                  0.79151, 1.02815, 0.99893, 1.02937, 0.9214, 0.86966, 0.77239, 0.63888,
                  0.51304, 0.44112, 0.39917, 0.37399, 0.37552, 0.37282, 0.38431, 0.32207]
      - name: industrial
        factors: [0.50096, 0.47086, 0.50485, 0.51277, 0.59817, 0.52458, 0.5008, 0.52751,
                  0.51215, 0.64259, 0.54109, 0.53613, 0.51189, 0.49695, 0.55998, 0.5324,
                  0.63617, 0.55875, 0.8183, 0.78538, 0.90126, 0.93205, 0.83588, 0.55212]
