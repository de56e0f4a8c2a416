"""What is known of the grid's return at one moment, in words. It comes from that observation alone."""

from collections.abc import Mapping
from typing import Any

from mess_env.case import Case
from mess_env.render.words import clock

_AHEAD = (1 / 12, 1 / 6, 1 / 3)  # shares of the horizon


def describe_outage(case: Case, state: Mapping[str, Any]) -> list[str]:
    """The utility's estimate, and the chance that the outage lasts. Nothing, if its length is fixed."""
    if "outage_survival" not in state:
        return []
    now, survival = int(state["interval"]), state["outage_survival"]
    if now and not survival[now - 1]:
        return [f"The grid came back at {clock(now * case.interval_h)}"]
    ends = {min(now + max(round(share * case.intervals), 1), case.intervals) for share in _AHEAD}
    chances = ", ".join(
        f"{survival[end - 1]:.0%} past {clock(end * case.interval_h)}" for end in sorted(ends)
    )
    lines = [f"Chance that the outage lasts: {chances}"]
    if estimate_h := float(state.get("return_estimate_h", [0.0])[0]):
        said = f"at {clock(estimate_h)}" if estimate_h <= case.horizon_h else f"after {estimate_h:.4g} h"
        lines.insert(0, f"The utility expects the grid back {said}")
    return lines
