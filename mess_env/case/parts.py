"""The fields of a case and of its parts, each with its type and range. A case file holds the same."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Name = Annotated[str, Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
MeanHours = Annotated[float, Field(gt=0, allow_inf_nan=True)]


class Part(BaseModel):
    """An immutable piece of a case. Its fields are checked when it is made."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        ser_json_inf_nan="strings",
    )

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with changes. Unlike pydantic's own, it is validated."""
        return self.model_validate(vars(super().model_copy(deep=deep)) | dict(update or {}))


class Breakable(Part):
    """What roads and branches share: they fail and are repaired."""

    name: Name | None = Field(
        default=None, description="Needed only to tell parallel ones apart; else `from-to`"
    )
    mean_up_h: MeanHours | None = Field(
        default=None, description="Replaces the case's rate; `.inf` never fails"
    )
    mean_down_h: MeanHours | None = Field(
        default=None, description="Replaces the case's rate; `.inf` is never repaired"
    )
    initially_down: bool | None = Field(
        default=None, description="State in the first interval; else `damage.start`"
    )


class Bus(Part):
    """A node of a feeder, with its load."""

    name: Name = Field(description="Identifier within the feeder")
    load_mw: NonNegative = Field(default=0.0, description="Active load at a load factor of 1")
    load_mvar: float = Field(
        default=0.0, description="Reactive load at a load factor of 1; shed with the active load"
    )
    x: float | None = Field(default=None, description="Longitude or easting, for pictures and to place it")
    y: float | None = Field(default=None, description="Latitude or northing, for pictures and to place it")
    junction: Name | None = Field(default=None, description="Where it lies on the road map; else by a rule")


class Branch(Breakable):
    """A line, transformer or switch between two buses."""

    from_bus: Name = Field(description="One end")
    to_bus: Name = Field(description="The other end")
    r_ohm: NonNegative = Field(description="Resistance, referred to `base_kv`")
    x_ohm: float = Field(description="Reactance, referred to `base_kv`")
    rating_mva: Positive | None = Field(default=None, description="Capacity; else unlimited")
    normally_open: bool = Field(default=False, description="A tie")
    switchable: bool = Field(default=True, description="If false, it keeps its normal state unless damaged")
    length_km: NonNegative | None = Field(default=None, description="Length, for failure rates per km only")

    @property
    def label(self) -> str:
        """Its name, or else `from-to`."""
        return self.name or f"{self.from_bus}-{self.to_bus}"


class Network(Part):
    """The buses and branches of a distribution feeder."""

    base_kv: Positive = Field(description="Line-to-line voltage")
    buses: tuple[Bus, ...] = Field(min_length=1, description="Buses")
    branches: tuple[Branch, ...] = Field(default=(), description="Lines, ties included")


class Substation(Part):
    """Where the grid enters a feeder. Once the grid is back, it gives free power without limit."""

    bus: Name = Field(description="Its bus; in a file, also `true` for the source bus of the network's file")
    voltage_pu: Positive = Field(default=1.0, description="The voltage that it holds")

    @model_validator(mode="before")
    @classmethod
    def _from_bus(cls, given: Any) -> Any:
        return {"bus": given} if isinstance(given, str | int) and not isinstance(given, bool) else given


class Feeder(Part):
    """A distribution network, with the profile and the priorities of its loads."""

    name: Name = Field(description="Identifier")
    network: Network = Field(description="Buses and branches")
    profile: Name = Field(description="The profile that scales every load")
    critical_buses: tuple[Name, ...] = Field(default=(), description="Buses whose load is critical")
    min_voltage_pu: float = Field(default=0.95, gt=0, le=1, description="Lowest voltage; microgrids hold 1")
    max_voltage_pu: float = Field(default=1.05, ge=1, description="Highest voltage")
    substation: Substation | None = Field(
        default=None, description="Else the grid never supplies it. `substation: 1` is short for `{bus: 1}`"
    )


class Junction(Part):
    """A node of the road map."""

    name: Name = Field(description="Identifier")
    x: float | None = Field(default=None, description="Longitude or easting, for pictures and to place sites")
    y: float | None = Field(default=None, description="Latitude or northing, for pictures and to place sites")
    through: bool = Field(default=True, description="If false, a route may start or end here but not pass")


class Road(Breakable):
    """A link between two junctions."""

    from_junction: Name = Field(description="One end; the start of a one-way road")
    to_junction: Name = Field(description="The other end")
    length_km: NonNegative = Field(description="Length")
    one_way: bool = Field(default=False, description="Open from `from_junction` to `to_junction` only")

    @property
    def label(self) -> str:
        """Its name, or else `from-to`."""
        return self.name or f"{self.from_junction}-{self.to_junction}"


class RoadMap(Part):
    """The transportation network."""

    junctions: tuple[Junction, ...] = Field(min_length=1, description="Junctions")
    roads: tuple[Road, ...] = Field(default=(), description="Roads")


class LocalLoad(Part):
    """A microgrid's own load."""

    peak_mw: NonNegative = Field(description="Active load at a load factor of 1")
    power_factor: Efficiency = Field(default=0.9, description="Lagging power factor")
    profile: Name = Field(description="The profile that scales it")


class Solar(Part):
    """Free power at a microgrid. It is used before fuel, and what nothing takes is curtailed."""

    peak_mw: NonNegative = Field(description="Output at a factor of 1")
    profile: Name = Field(description="The profile that scales it")


class Microgrid(Part):
    """A generator with limited fuel, at a bus of a feeder and a junction of the road map."""

    name: Name = Field(description="Identifier, unique among sites")
    feeder: Name = Field(description="The feeder that it supplies")
    bus: Name = Field(description="Its bus in that feeder")
    junction: Name = Field(description="Where trucks plug in; in a file, also `{x: ..., y: ...}`")
    generator_mw: NonNegative = Field(description="Active power limit")
    generator_mvar: NonNegative = Field(description="Reactive power limit, in both directions")
    fuel_mwh: NonNegative = Field(description="Fuel at the start, as electric energy")
    reserve_mwh: NonNegative = Field(default=0.0, description="Fuel that may not be used")
    generation_cost_per_kwh: NonNegative = Field(default=0.5, description="Dollars per kWh generated")
    local_load: LocalLoad | None = Field(default=None, description="Its own load")
    solar: Solar | None = Field(default=None, description="Its solar panels")


class Depot(Part):
    """A place where trucks and crews are kept."""

    name: Name = Field(description="Identifier, unique among sites")
    junction: Name = Field(description="Where it is; in a file, also `{x: ..., y: ...}`")


class ConnectionPoint(Part):
    """A bus with no generator, at which trucks can supply an island of their own."""

    name: Name = Field(description="Identifier, unique among sites")
    feeder: Name = Field(description="The feeder that it supplies")
    bus: Name = Field(description="Its bus in that feeder")
    junction: Name | None = Field(default=None, description="Where trucks plug in; else that of its bus")


class Crew(Part):
    """A team that drives to faults and repairs them."""

    name: Name = Field(description="Identifier")
    depot: Name = Field(description="Where it starts")
    speed_km_h: Positive = Field(default=30.0, description="Average speed")


class Truck(Part):
    """A mobile energy storage system. One that cannot charge is a generator, whose store is its tank."""

    name: Name = Field(description="Identifier")
    depot: Name = Field(description="Where it starts; it may end at any depot")
    speed_km_h: Positive = Field(description="Average speed")
    power_mw: Positive = Field(description="Limit of discharging")
    capacity_mwh: Positive = Field(description="Battery capacity")
    initial_soc: Fraction = Field(default=0.5, description="State of charge at the start")
    min_soc: Fraction = Field(default=0.1, description="Lowest state of charge")
    max_soc: Fraction = Field(default=0.9, description="Highest state of charge")
    charge_efficiency: Efficiency = Field(
        default=0.95, description="Share of the energy drawn that is stored"
    )
    discharge_efficiency: Efficiency = Field(
        default=0.95, description="Share of the energy taken out that is delivered"
    )
    battery_cost_per_kwh: NonNegative = Field(
        default=0.2, description="Dollars per kWh charged or discharged"
    )
    transport_cost_per_h: NonNegative = Field(default=80.0, description="Dollars per hour of driving")
    charge_power_mw: NonNegative | None = Field(
        default=None, description="Limit of charging; else `power_mw`. A generator truck has 0"
    )


class ForecastError(Part):
    """How a profile's real factors stray from it: a first-order autoregressive process, cut off at -1.

    The error that is carried on is the one after the cut, so with a large `sd` its mean rises above 0.
    """

    sd: Fraction = Field(description="Standard deviation, as a share of the forecast")
    correlation_h: NonNegative = Field(
        default=0.0, description="Errors this far apart have a correlation of 1/e; 0 makes them independent"
    )


class Profile(Part):
    """Factors of load or sunshine over time. They are averaged over each interval, whatever its length."""

    name: Name = Field(description="Identifier")
    factors: tuple[NonNegative, ...] = Field(min_length=1, description="Load as a share of the stated load")
    step_h: Positive = Field(default=1.0, description="Time that each factor covers")
    repeat: bool = Field(default=False, description="Start again when the factors run out")
    error: ForecastError | None = Field(default=None, description="Replaces the case's `load_error`")


class Rates(Part):
    """A two-state Markov chain."""

    mean_up_h: MeanHours = Field(description="Mean time to failure; `.inf` never fails")
    mean_down_h: MeanHours = Field(default=12.0, description="Mean time to repair; `.inf` is never repaired")
    failures_per_km_h: NonNegative | None = Field(
        default=None, description="Failure rate that replaces `mean_up_h` wherever a length is known"
    )


class FaultLaw(Part):
    """The faults that a storm leaves at the start. A faulted branch is down until a crew repairs it."""

    share: Fraction = Field(
        description="Chance of a fault on each branch, unless its own `mean_up_h` is `.inf`"
    )
    estimate_median_h: Positive = Field(default=3.0, description="Median of the lognormal estimates of work")
    estimate_log_sd: NonNegative = Field(default=0.6, description="Standard deviation of their logarithm")
    error_log_sd: NonNegative = Field(
        default=0.7, description="The same for the factor by which the true work differs from its estimate"
    )


class Damage(Part):
    """How roads, branches and generators fail and are repaired, each independently of the others."""

    branches: Rates = Field(default=Rates(mean_up_h=250), description="Rates of every branch without its own")
    roads: Rates = Field(default=Rates(mean_up_h=300), description="Rates of every road without its own")
    generators: Rates | None = Field(default=None, description="Rates of trips; else no generator trips")
    start: Literal["stationary", "intact"] = Field(
        default="stationary",
        description="Draw the first interval from the chain's long-run distribution, or start whole",
    )
    faults: FaultLaw | None = Field(default=None, description="Else no drawn disaster has faults")


class Estimates(Part):
    """What the utility says of the grid's return: the true hour, times a lognormal error."""

    every_h: Positive = Field(default=6.0, description="Time between estimates; the first comes at the start")
    log_sd: Positive = Field(default=0.7, description="Standard deviation of the error's logarithm")
    correlation_h: NonNegative = Field(
        default=0.0, description="Errors this far apart have a correlation of 1/e; 0 makes them independent"
    )


class GridReturn(Part):
    """The grid comes back at a lognormal hour, or at the horizon. With no substation, that is the end."""

    median_h: Positive = Field(description="Median length of the outage")
    log_sd: Positive = Field(description="Standard deviation of its logarithm")
    estimates: Estimates | None = Field(default=None, description="Else the utility says nothing")


class Estimate(Part):
    """An estimate by the utility, seen in the first interval that starts at or after `issued_h`."""

    issued_h: NonNegative = Field(description="When it is issued")
    return_h: Positive = Field(description="The hour at which it expects the grid back")


class Outage(Part):
    """One road, branch or generator that is down in every interval that starts in [from_h, until_h)."""

    road: Name | None = Field(default=None, description="A road's name, or `from-to`")
    feeder: Name | None = Field(default=None, description="The feeder of `branch`")
    branch: Name | None = Field(default=None, description="A branch's name, or `from-to`")
    generator: Name | None = Field(default=None, description="The microgrid whose generator has tripped")
    from_h: NonNegative = Field(default=0.0, description="When it fails")
    until_h: Positive | None = Field(default=None, description="When it is back; else never")


class Fault(Part):
    """A branch that is down from the start until a crew repairs it."""

    feeder: Name = Field(description="The feeder of `branch`")
    branch: Name = Field(description="A branch's name, or `from-to`")
    estimate_h: Positive = Field(description="The work that it is thought to need")
    work_h: Positive | None = Field(default=None, description="The work that it does need; else the estimate")


class Disaster(Part):
    """A recorded course of events. A disaster file holds the same fields."""

    format_version: Literal[1] = Field(default=1, description="Version of the file format")
    name: Name = Field(default="disaster", description="Identifier")
    outages: tuple[Outage, ...] = Field(default=(), description="What fails and mends by itself")
    loads: tuple[Profile, ...] = Field(
        default=(), description="Realised profiles; the others follow their forecast"
    )
    grid_return_h: Positive | None = Field(
        default=None, description="When the grid is back; else at the horizon"
    )
    estimates: tuple[Estimate, ...] = Field(default=(), description="All that the utility says about that")
    faults: tuple[Fault, ...] = Field(default=(), description="What crews must repair; nothing else fails")


class CaseFields(Part):
    """A case before the rules between its fields are checked. The rules read this; all else takes `Case`."""

    format_version: Literal[1] = Field(default=1, description="Version of the file format")
    name: Name = Field(description="Shown in tables and pictures")
    description: str = Field(default="", description="Free text")
    horizon_h: Positive = Field(
        default=24.0, description="Length of the longest episode; a whole number of intervals"
    )
    interval_h: Positive = Field(default=1.0, description="Length of a step")
    critical_cost_per_kwh: Positive = Field(
        default=10.0, description="Dollars per kWh of critical load not served"
    )
    noncritical_cost_per_kwh: Positive = Field(
        default=2.0, description="Dollars per kWh of other load not served"
    )
    load_error: Fraction = Field(
        default=0.02, description="Standard deviation of each profile, as a share of its forecast"
    )
    local_load_burns_fuel: bool = Field(
        default=False,
        description="If true, local load is critical load; if false, it only lowers the generator's limits",
    )
    damage: Damage = Field(default=Damage(), description="How roads, branches and generators fail")
    grid_return: GridReturn | None = Field(
        default=None, description="Else the outage lasts until the horizon"
    )
    profiles: tuple[Profile, ...] = Field(min_length=1, description="Load forecasts")
    road_map: RoadMap = Field(description="Junctions and roads")
    feeders: tuple[Feeder, ...] = Field(min_length=1, description="Distribution feeders")
    microgrids: tuple[Microgrid, ...] = Field(min_length=1, description="Sources; a feeder may have several")
    depots: tuple[Depot, ...] = Field(default=(), description="Where trucks start and end, and crews start")
    trucks: tuple[Truck, ...] = Field(default=(), description="The fleet")
    disasters: tuple[Disaster, ...] = Field(default=(), description="Recorded disasters, replayed by name")
    connection_points: tuple[ConnectionPoint, ...] = Field(default=(), description="Further plugs for trucks")
    crews: tuple[Crew, ...] = Field(default=(), description="Repair crews")

    @property
    def intervals(self) -> int:
        """The number of steps until the horizon. The grid's return can end an episode sooner."""
        return round(self.horizon_h / self.interval_h)

    @property
    def has_faults(self) -> bool:
        """Whether its disasters can have faults, which takes `damage.faults` or `crews`."""
        return bool(self.damage.faults or self.crews)

    @property
    def has_substations(self) -> bool:
        """Whether the grid returns through substations, so that an episode lasts until all is repaired."""
        return any(feeder.substation for feeder in self.feeders)

    @property
    def has_places(self) -> bool:
        """Whether it matters where the buses lie on the road map."""
        return bool(self.has_faults or self.has_substations or self.connection_points)
