"""The recipe and the starting policy of a run, from what its command gives and leaves out."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mess_agents.rl.cities import Cities
from mess_agents.rl.loading import starting_policy
from mess_agents.rl.policy import Policy
from mess_agents.rl.recipe import Recipe, load_recipe

_OF_THE_METHOD = ("algorithm", "network", "width", "shaping", "repeats", "settings", "teacher")


def plan_run(
    cities: Cities,
    recipe: str | None,
    changes: Mapping[str, Any],
    start_from: str | None,
    *,
    is_built_in: bool,
    earlier: Path | None,
) -> tuple[Recipe, Policy | None]:
    """With no `recipe`, the run adapts `general`, unless it has a reason to train the fleet network.

    The reasons are a fleet policy to start from or in the `earlier` file of its folder, a built-in case, and
    `changes` to the method.
    """
    if recipe is None:
        if start_from:
            is_fleet = starting_policy(start_from, cities.only_case).stage.recipe.network != "general"
        elif earlier and earlier.is_file():
            is_fleet = Policy.load(earlier).stage.recipe.network != "general"
        else:
            is_fleet = is_built_in or any(key.partition(".")[0] in _OF_THE_METHOD for key in changes)
        recipe = "fleet" if is_fleet and cities.only_case else "adapt"
    plan = load_recipe(recipe, changes)
    source = start_from or plan.start_from
    return plan, starting_policy(source, cities.only_case, plan.network) if source else None
