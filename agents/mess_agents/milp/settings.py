"""What can be chosen about the MILP agent, and the named choices."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from mess_agents.catalogue import AGENTS

REVISION = 3  # raise it with any change that moves a result, so that stored results are not reused


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    scenarios: int = Field(
        10, ge=0, le=1000, description="Scenarios after reduction; 0 plans on the forecast alone"
    )
    samples: int = Field(2000, ge=1, le=10_000, description="Scenarios drawn before reduction")
    window_h: float | None = Field(12.0, gt=0, description="How far ahead it plans; none plans to the end")
    hedge: bool = Field(
        False, description="Weight by the chance that the outage lasts, and share the first set-points"
    )
    blocks: int | None = Field(
        None, ge=4, description="The most spans of time in a window; one that holds day and night is divided"
    )
    mobility: Literal["dynamic", "once", "none"] = Field(
        "dynamic", description="Trucks move freely, stay at their first microgrid, or stay at the depot"
    )
    crews: Literal["rule", "planned"] = Field(
        "rule", description="Left to the repair rule, or planned with the trucks"
    )
    switches: bool = Field(True, description="Set the switches, or else leave them to the simulator's rule")
    revise: bool = Field(True, description="Plan the set-points anew once the interval's loads are known")
    method: Literal["decomposed", "extensive"] = Field("decomposed", description="How the model is solved")
    effort: float = Field(1.0, gt=0, le=1000, description="Multiplies the iterations of the route search")
    solver: str = Field("highs", description="The Pyomo solver of `extensive`")
    certify: bool = Field(False, description="Report a proven bound and gap for each decision")
    nodes: int = Field(
        0, ge=0, description="Branch-and-bound nodes that HiGHS may spend; in `extensive`, 0 is any"
    )
    time_limit_s: float = Field(
        300.0, gt=0, description="Safety net for each call of a solver; a hit is reported"
    )
    export_mps: str | None = Field(None, description="A folder that receives each decision's model")
    seed: int = Field(
        0, ge=0, lt=1 << 63, description="Of its scenarios and search; unrelated to the disaster's"
    )

    @model_validator(mode="after")
    def _solvers_set_switches(self) -> Self:
        if not self.switches and (self.method == "extensive" or self.export_mps is not None):
            raise ValueError("switches=false needs the search alone, since the Pyomo model sets the switches")
        return self


PRESETS: dict[str, dict[str, Any]] = {
    name: dict(agent.settings) for name, agent in AGENTS.items() if agent.kind == "milp"
}
