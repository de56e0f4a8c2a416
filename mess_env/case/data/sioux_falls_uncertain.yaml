# All that is not given here, fuel included, is as in sioux_falls.yaml. [ours] marks our assumptions.
format_version: 1
extends: sioux_falls
name: sioux_falls_uncertain
description: Sioux Falls in an outage of unknown length, with generator trips, solar power and errors that persist

# [ours] The outage lasts 30 hours at the median and three days at most. The profiles repeat.
horizon_h: 72
grid_return:
  median_h: 30
  log_sd: 0.6
  estimates: {every_h: 6, log_sd: 0.7}

# [ours]
damage:
  generators: {mean_up_h: 100, mean_down_h: 12}

# [ours] The sun follows a half sine from 06:00 to 18:00.
profiles:
  "*": {repeat: true, error: {sd: 0.1, correlation_h: 10}}
  sun:
    factors: [0, 0, 0, 0, 0, 0, 0.13, 0.38, 0.61, 0.79, 0.92, 0.99, 0.99, 0.92, 0.79, 0.61, 0.38, 0.13, 0, 0, 0, 0, 0, 0]
    repeat: true
    error: {sd: 0.3, correlation_h: 10}

# [ours] Every other microgrid has solar panels.
microgrids:
  m1: {solar: {peak_mw: 1, profile: sun}}
  m3: {solar: {peak_mw: 1, profile: sun}}

# The paper's disaster covers one day only.
disasters: []
