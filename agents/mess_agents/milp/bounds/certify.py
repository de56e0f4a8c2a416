"""A proven bound for one decision's model."""

from mess_agents.milp.bounds.cuts import CutGenerator
from mess_agents.milp.bounds.relaxation import bound_scenario
from mess_agents.milp.model.arcs import list_arcs
from mess_agents.milp.model.window import Certified, Plan, PlanningWindow
from mess_agents.milp.search.decomposed import Search
from mess_agents.milp.settings import Settings


def certify(window: PlanningWindow, plan: Plan, settings: Settings) -> Certified:
    """Bound each scenario on its own, as if it were known in advance, and take the expectation.

    With `settings.nodes`, HiGHS branches to raise the bounds, and its routes restart the search.
    """
    cut_generator = CutGenerator(window)
    results = [
        bound_scenario(window, cut_generator, s, list_arcs(layers), settings.nodes, settings.time_limit_s)
        for s, layers in enumerate(window.arcs)
    ]
    if routes := [result.routes for result in results if result.routes is not None]:
        again = Search(window, settings.effort, settings.seed).solve([*plan.destination, *routes])
        plan = min(plan, again, key=lambda candidate: candidate.cost)
    bound = float(window.probability @ [result.bound for result in results])
    return Certified(plan, bound, any(result.timed_out for result in results))
