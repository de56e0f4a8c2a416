"""Storms that are small enough to train on in a test, with all their parts or only some."""

import warnings

import cases
from mess_env import CaseWarning

CREWS = {"crews": [{"name": f"c{v}", "depot": "d", "speed_km_h": v} for v in (15, 30, 60)]}
FAULTS = {"damage.faults": {"share": 0.5, "estimate_median_h": 1.2}}
POINTS = {
    "connection_points": [
        {"name": "p", "feeder": "a", "bus": 2, "junction": "x"},
        {"name": "q", "feeder": "a", "bus": 3, "junction": "x"},
        {"name": "r", "feeder": "b", "bus": 4, "junction": "d"},
    ]
}
SUBSTATIONS = {"feeders.*.substation": {"bus": 1}, "grid_return.median_h": 3}
GENERATOR = {"trucks.14.charge_power_mw": 0, "trucks.14.capacity_mwh": 3}
ALL = CREWS | FAULTS | POINTS | SUBSTATIONS | GENERATOR
ONE_SUBSTATION = {"feeders.b.substation": {"bus": 1}, "grid_return": {"median_h": 2, "log_sd": 0.3}}

with warnings.catch_warnings(action="ignore", category=CaseWarning):  # of faults that no crew repairs
    STORMS = {
        "all parts": cases.uncertain(1, **ALL),
        "shared feeder": cases.small(
            3, **CREWS | FAULTS | POINTS | ONE_SUBSTATION, interval_h=0.5, horizon_h=4
        ),
        "no trucks": cases.uncertain(2, **CREWS | FAULTS | POINTS | SUBSTATIONS, trucks=[]),
        "no crews": cases.uncertain(4, **FAULTS | POINTS | SUBSTATIONS),
        "crews alone": cases.small(5, **CREWS),
        "sources alone": cases.uncertain(6, **POINTS | SUBSTATIONS | GENERATOR),
    }
