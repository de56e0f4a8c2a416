# Sioux Falls in a harder storm, with a larger fleet. What this file does not name stays as it is.
format_version: 1
extends: sioux_falls

interval_h: 0.5                       # the hourly profiles are averaged over each interval
damage.branches.mean_up_h: 100        # a dotted key reaches one value

# A mapping over a list addresses its items by name.
trucks:
  "*": {capacity_mwh: 3}              # every truck
  4: {like: 3, speed_km_h: 50}        # a new one, copied from truck 3

# A road or a branch is called `from-to`.
road_map.roads.10-17: {initially_down: true, mean_down_h: 20}
feeders.3.network.branches:
  1-2: {switchable: false}
  25-29: null                         # this tie is removed
