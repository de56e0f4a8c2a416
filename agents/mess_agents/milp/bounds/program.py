"""Linear programs that are handed straight to HiGHS."""

import math
from collections.abc import Iterable
from typing import Any

import highspy
import numpy as np

from mess_agents.milp.solvers import SolveError
from mess_env.jit import FloatArray

_SIMPLEX_COLUMNS = 15_000  # beyond these, interior points beat even a hot-started simplex method
# The search finds the schedules. Without its own attempts at that, HiGHS gets its bound in half the time.
_BOUND_FIRST: dict[str, Any] = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
}
Terms = list[tuple[int, float]]  # (column, coefficient)


class Program:
    """A minimisation, gathered row by row. Pyomo would take longer to build it than HiGHS to solve it."""

    def __init__(self) -> None:
        self.columns: list[tuple[float, float]] = []  # (cost, upper bound)
        self.rows: list[tuple[float, Terms, float]] = []

    def column(self, cost: float = 0.0, upper: float = math.inf) -> int:
        self.columns.append((cost, upper))
        return len(self.columns) - 1

    def row(self, lower: float, terms: Iterable[tuple[int, float]], upper: float) -> None:
        self.rows.append((lower, list(terms), upper))

    def to_highs(self) -> highspy.Highs:
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        cost, upper = np.array(self.columns).T
        highs.addVars(len(cost), np.zeros(len(cost)), upper)
        highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
        lower, terms, upper = zip(*self.rows, strict=True)
        starts = np.cumsum([0, *map(len, terms)])
        index, value = np.array([term for row in terms for term in row]).T
        highs.addRows(
            len(terms), np.array(lower), np.array(upper), starts[-1], starts[:-1], index.astype(int), value
        )
        return highs


def solve_relaxed(highs: highspy.Highs, solver: str | None = None) -> FloatArray | None:
    """The optimum, or None at the time limit."""
    highs.setOptionValue("solver", solver or ("ipm" if highs.getNumCol() > _SIMPLEX_COLUMNS else "choose"))
    highs.run()
    highs.setOptionValue("solver", "choose")
    if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kTimeLimit:
        return None
    if status != highspy.HighsModelStatus.kOptimal:
        raise SolveError(f"HiGHS ended the relaxation with: {highs.modelStatusToString(status)}")
    return np.array(highs.getSolution().col_value)


def branch(highs: highspy.Highs, columns: list[int], nodes: int) -> float:
    """Make these columns whole, and return the bound that HiGHS proves within so many nodes."""
    highs.changeColsIntegrality(len(columns), np.array(columns), np.ones(len(columns), np.uint8))
    for option, value in {"mip_max_nodes": nodes, **_BOUND_FIRST}.items():
        highs.setOptionValue(option, value)
    highs.clearSolver()
    highs.run()
    return float(highs.getInfo().mip_dual_bound)
