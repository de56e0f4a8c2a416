# The IEEE 123-node feeder on the roads of Sioux Falls, under a metered load. Copy it to a folder with:
# - 123Bus/ and IEEELineCodes.DSS, from Version8/Distrib/IEEETestCases/ in github.com/dss-extensions/electricdss-tst;
# - SiouxFalls_net.tntp and SiouxFalls_node.tntp, from github.com/bstabler/TransportationNetworks;
# - meter.csv, a day or more of your own load data, with times and one column of load.
format_version: 1

road_map: {file: SiouxFalls_net.tntp, length_unit: km}

profiles:
  - {name: metered, file: meter.csv, scale: peak}

feeders:
  - name: ieee123
    network: 123Bus/IEEE123Master.dss
    profile: metered
    critical_buses: [47, 48, 49, 65, 76]

# Lines fail by their length. Regulators and transformers have none, and take mean_up_h.
damage:
  branches: {failures_per_km_h: 0.01, mean_up_h: 1000}

microgrids:
  - {name: west, feeder: ieee123, bus: 18, junction: {lon: -96.78, lat: 43.54}, generator_mw: 1.5, generator_mvar: 1, fuel_mwh: 30}
  - {name: east, feeder: ieee123, bus: 67, junction: {lon: -96.71, lat: 43.55}, generator_mw: 1, generator_mvar: 0.8, fuel_mwh: 6}

depots:
  - {name: yard, junction: 10}

trucks:
  1: {depot: yard, speed_km_h: 30, power_mw: 0.5, capacity_mwh: 2}
  2: {like: 1}
