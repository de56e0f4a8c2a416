"""The general policy for one case: from `dict` observations to `full` actions, without torch."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mess_agents.rl.general import tables
from mess_agents.rl.general.closures import new_routes
from mess_agents.rl.general.deciding import (
    DECIDE,
    PREPARE,
    REVISE,
    UNPLUGGED,
    Actions,
    Choices,
    Workspace,
    run,
)
from mess_agents.rl.general.features import CITY_FEATURES, FEATURES
from mess_agents.rl.general.network import Weights
from mess_agents.rl.general.options import MAX_OPTIONS, OPTION
from mess_agents.rl.general.prospects import StormForecaster
from mess_agents.rl.general.versions import LATEST, VERSIONS
from mess_env.jit import specialised
from mess_env.planning import SystemModel

_OPTIONAL = ("road_down", "generator_down", "grid_back", "outage_survival")
_SHARED = ("interval", "load_forecast", "load_factor", "branch_down", *_OPTIONAL)


class GeneralActor:
    """Decides for `rows` environments that are in the same interval of the same disaster.

    It keeps nothing from one decision to the next that could change the second. `version` is that of
    the look-ahead.
    """

    def __init__(self, model: SystemModel, weights: Weights, rows: int = 1, version: int = LATEST) -> None:
        if version not in VERSIONS:
            raise ValueError(
                f"the policy has look-ahead {version}; one after {LATEST} needs an upgrade of mess-restore"
            )
        case = tables.build_constants(model, VERSIONS[version])
        trucks, microgrids = len(model.trucks), len(model.microgrids)
        choosers = (rows, trucks + microgrids)
        self.actions = Actions(
            np.zeros((rows, trucks), np.int64),
            np.zeros((rows, trucks)),
            np.zeros((rows, microgrids)),
            np.zeros((rows, len(model.branches)), bool),
            np.full((rows, trucks), UNPLUGGED),
            np.zeros((rows, microgrids)),
            np.tile(np.arange(trucks), (rows, 1)),
        )
        self.choices = Choices(
            np.zeros((*choosers, MAX_OPTIONS, FEATURES), np.float32),
            np.zeros((*choosers, MAX_OPTIONS), np.float32),
            np.zeros(choosers, np.int64),
            np.zeros(choosers, np.int64),
            np.zeros((*choosers, MAX_OPTIONS)),
            np.zeros(rows),
            np.zeros(MAX_OPTIONS + 1, OPTION),
            np.zeros(CITY_FEATURES, np.float32),
        )
        self._seen, networks = tables.new_seen(case, len(model.roads), rows), tables.new_networks(case.grid)
        is_storm = model.case.has_faults or len(case.grid.sources) > microgrids
        self._storm, ahead = (
            StormForecaster(model, case.settings.expects_damage) if is_storm else None,
            tables.new_lookahead(case, is_storm),
        )
        routes = new_routes(model.system.map)
        self._work = Workspace(case, self._seen, weights, networks, routes, ahead, self.actions, self.choices)
        self._run: Any = None
        self._call(PREPARE)
        networks.intact_carried[:] = networks.rule.carried

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_run": None}

    def decide(self, observation: Mapping[str, Any], batched: bool = False) -> None:
        """Fill `actions` and `choices`. If `batched`, each entry of the observation has a row in front."""
        self._read(observation, batched)
        if self._storm:
            first = {key: value[0] for key, value in observation.items()} if batched else observation
            self._storm.foresee(first, self._seen.outage_survival, self._work.ahead.storm)
        self._call(DECIDE)

    @property
    def chance_to_go_on(self) -> float:
        """That the episode outlasts the interval which was last decided."""
        return float(self._seen.outage_survival[self._seen.interval[0]])

    def revise(self, observation: Mapping[str, Any], batched: bool = False) -> None:
        """Update the powers and supplies in `actions`, for the observation that `commit` gave."""
        self._read(observation, batched)
        self._call(REVISE)

    def _call(self, task: int) -> None:
        self._run = self._run or specialised(run, self._work, task)
        self._run(self._work, task)

    def _read(self, observation: Mapping[str, Any], batched: bool) -> None:
        if not isinstance(observation, Mapping):
            raise ValueError(
                "a general policy takes a `dict` observation; use obs_mode='dict' or env.snapshot()"
            )
        try:
            for key, buffer in zip(self._seen._fields, self._seen, strict=True):
                if key in observation or key not in _OPTIONAL:
                    buffer[...] = observation[key][0] if batched and key in _SHARED else observation[key]
        except (KeyError, TypeError, ValueError):
            raise ValueError(f"the observation's {key} is missing, or does not fit the case") from None
