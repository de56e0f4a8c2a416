"""The validated, immutable description of a system: `Case`, and the parts that it is made of."""

import hashlib
import weakref
from typing import Any, Self

from pydantic import ValidationInfo, model_validator

from mess_env.case.parts import (
    Branch,
    Breakable,
    Bus,
    CaseFields,
    ConnectionPoint,
    Crew,
    Damage,
    Depot,
    Disaster,
    Estimate,
    Estimates,
    Fault,
    FaultLaw,
    Feeder,
    ForecastError,
    GridReturn,
    Junction,
    LocalLoad,
    Microgrid,
    Name,
    Network,
    Outage,
    Part,
    Positive,
    Profile,
    Rates,
    Road,
    RoadMap,
    Solar,
    Substation,
    Truck,
)
from mess_env.case.places import Site, list_sites
from mess_env.case.validation.findings import FIELDS_ONLY, insist_on_consistency

__all__ = [
    "Branch",
    "Breakable",
    "Bus",
    "Case",
    "ConnectionPoint",
    "Crew",
    "Damage",
    "Depot",
    "Disaster",
    "Estimate",
    "Estimates",
    "Fault",
    "FaultLaw",
    "Feeder",
    "ForecastError",
    "GridReturn",
    "Junction",
    "LocalLoad",
    "Microgrid",
    "Name",
    "Network",
    "Outage",
    "Part",
    "Positive",
    "Profile",
    "Rates",
    "Road",
    "RoadMap",
    "Solar",
    "Substation",
    "Truck",
]

# Placing buses is slow. Kept on a case itself, its sites would show among its fields in `dict(case)`.
_SITES: dict[int, tuple[Site, ...]] = {}


class Case(CaseFields):
    """A system to restore.

    Its fields are those of a case file, which docs/case-reference.md lists with their units. Making one
    checks the rules between the fields too, so every `Case` can be simulated.
    """

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        if info.context is not FIELDS_ONLY:
            insist_on_consistency(self)
        return self

    @property
    def sites(self) -> tuple[Site, ...]:
        """The places that trucks drive to: microgrids, depots, connection points and then substations."""
        if id(self) not in _SITES:
            _SITES[id(self)] = list_sites(self)
            weakref.finalize(self, _SITES.pop, id(self), None)
        return _SITES[id(self)]

    @property
    def fingerprint(self) -> str:
        """A digest of the system, without its name, description and recorded disasters.

        Fields at their default are left out, so that a field added later changes no fingerprint. So are the
        buses' coordinates unless they place the buses, and the branches' lengths unless failure rates depend
        on them.
        """
        unused: dict[str, Any] = {} if self.has_places else {"buses": {"__all__": {"x", "y"}}}
        if self.damage.branches.failures_per_km_h is None:
            unused["branches"] = {"__all__": {"length_km"}}
        exclude: dict[str, Any] = dict.fromkeys(("name", "description", "disasters"), True)
        exclude["feeders"] = {"__all__": {"network": unused}}
        content = self.model_dump_json(exclude=exclude, exclude_defaults=True)
        return hashlib.sha256(content.encode()).hexdigest()[:16]
