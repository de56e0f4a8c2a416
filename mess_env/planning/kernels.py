"""The compiled pieces under `SystemModel`, for the built-in agents' own kernels.

This is all of the simulator that those agents may touch. Unlike `mess_env.planning` it is not public: its
names and arguments can change from one release to the next.
"""

# ruff: noqa: F401

from mess_env.simulator.battery import battery_range_mw, drain_per_mwh, drained_mwh
from mess_env.simulator.branch_exchange import (
    SwitchingWorkspace,
    can_close,
    new_switching_workspace,
    note_feeding,
    trace_loop,
)
from mess_env.simulator.crews import RULE
from mess_env.simulator.repair_rule import NO_FAULT, WORK_TOLERANCE_H
from mess_env.simulator.roads import (
    ON_ROAD,
    Position,
    drive,
    has_plug,
    intervals_owed,
    move,
    plant_tree,
    position,
    site_after,
    travel_intervals,
    way_home,
)
from mess_env.simulator.routes import (
    NO_ROAD,
    PATH_NODE,
    Heap,
    RoadState,
    copy_path_trees,
    new_heap,
    road_state_with,
    update_path_trees,
)
from mess_env.simulator.serving import SupplyLimit, avoided_cost, serve
from mess_env.simulator.step import damage_differs
from mess_env.simulator.supply import headroom_mw, reactive_range, solar_mw
from mess_env.simulator.switching import apply_rule
from mess_env.simulator.system import (
    MICROGRID,
    POINT,
    SUBSTATION,
    Grid,
    Map,
    System,
    count_microgrids,
    feeder_of_buses,
    with_points_first,
)
from mess_env.simulator.topology import (
    can_carry,
    island,
    island_source,
    join,
    make_radial,
    members,
    root_of,
    separate_buses,
    trace_island,
    trace_islands,
)
