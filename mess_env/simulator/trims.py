"""Why a request was changed."""

import enum


class Reason(enum.IntFlag):
    """Why the simulator changed a request. Several can hold at once."""

    RECALLED = 1  # the truck would have been late at a depot
    NO_ROUTE = 2  # no open road leads there, so a truck waits, and a crew is left to the rule
    UNPLUGGED = 4  # the truck drove, or is at no source
    RATING = 8  # beyond the truck's power limit, or outside the range of the action
    BATTERY = 16  # the battery is full, or empty
    GENERATOR = 32  # the generator is at its active power limit
    FUEL = 64  # the fuel is down to its reserve
    NETWORK = 128  # a voltage, branch or reactive power limit
    DEMAND = 256  # no load takes the power
    DAMAGED = 512  # the branch is down
    NO_SWITCH = 1024  # the branch cannot be switched
    LOOP = 2048  # closing it would make a loop
    JOINS_MICROGRIDS = 4096  # closing it would join two microgrids
    IDLE = 8192  # the source is idle: another supplies its island, or it is a substation without the grid
    NO_FAULT = 16384  # the branch has no fault, or it has been repaired
    OCCUPIED = 32768  # another crew has that fault


# Kernels use plain integers.
RECALLED, NO_ROUTE, UNPLUGGED, RATING, BATTERY, GENERATOR, FUEL, NETWORK, DEMAND = map(int, list(Reason)[:9])
DAMAGED, NO_SWITCH, LOOP, JOINS_MICROGRIDS, IDLE, NO_FAULT, OCCUPIED = map(int, list(Reason)[9:])
