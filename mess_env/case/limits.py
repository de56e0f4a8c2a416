"""Sizes beyond which input is refused. All lie well above real use."""

FILE_BYTES = 128 * 2**20
NESTING = 32
VALUES = 5_000_000  # in one document, with its YAML aliases expanded
EXTENDS_CHAIN = 16
LINES = 1_000_000  # in a TNTP or MATLAB file, or in an OpenDSS script with the files that it redirects to
ELEMENTS = 20_000  # of one kind, in a pandapower network
OPENDSS_SECONDS = 300  # for the engine to run a script
MAGNITUDE = 1e15
SMALLEST_DIVISOR = 1e-9
PROBLEMS_OF_A_KIND = 100  # reported before the search for more stops
INTERVALS = 10_000
TOTAL_BUSES = 100_000
SITE_JUNCTION_PAIRS = 10_000_000  # the simulator's table of distances
TIMELINE_CELLS = 200_000_000  # intervals x (branches + roads + profiles)

# The most in all of a case's feeders or disasters together.
TOTALS = {"buses": TOTAL_BUSES, "branches": 200_000, "outages": 1_000_000, "faults": 1_000_000}

# The longest that each list may be. A feeder's dispatch keeps a dense table of 5 x buses^2 numbers.
ITEMS = {
    "buses": 10_000,
    "branches": 20_000,
    "junctions": 100_000,
    "roads": 250_000,
    "feeders": 500,
    "microgrids": 500,
    "depots": 500,
    "trucks": 500,
    "connection_points": 2_000,
    "crews": 500,
    "faults": 200_000,
    "profiles": 2_000,
    "loads": 2_000,
    "disasters": 1_000,
    "outages": 500_000,
    "estimates": 10_000,
}


def too_many(count: float, what: str, limit: int) -> str:
    """The message for `count` things called `what`."""
    return f"{count:,.0f} {what} are more than the limit of {limit:,}"
