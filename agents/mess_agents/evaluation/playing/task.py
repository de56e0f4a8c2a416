"""One episode as a unit of work, the same in this process and on any worker."""

import json
import traceback
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mess_agents.agent import Agent
from mess_agents.evaluation.episode import Episode, play
from mess_agents.evaluation.playing.cities import CitySuite, case_of
from mess_agents.evaluation.playing.disasters import DisasterSpec, are_alike
from mess_agents.evaluation.playing.randomness import GlobalSeeds
from mess_agents.evaluation.playing.records import ActionLog, CacheKey, EpisodeId, Record
from mess_agents.evaluation.playing.user_code import is_own_file
from mess_agents.evaluation.playing.versions import versions
from mess_agents.extras import explain
from mess_agents.registry import AgentSpec
from mess_env.case import Case, Disaster
from mess_env.disaster_model import DisasterModel
from mess_env.env import MESSRestoreEnv


@dataclass(frozen=True)
class Task:
    """An agent that is to play a disaster of a case."""

    case: Case | CitySuite  # among cities, the disaster's seed picks one
    agent: AgentSpec
    disaster: DisasterSpec
    global_seeds: GlobalSeeds | None = None  # for a user's own agent; built-in ones have their own generators
    disaster_model: DisasterModel | None = None

    @cached_property
    def cache_key(self) -> CacheKey:
        """What the agent's results are filed under."""
        return CacheKey.of(self.case, self.agent.identity)

    @property
    def episode_id(self) -> EpisodeId:
        """That of the record that it will leave."""
        return self.cache_key.digest, self.disaster.key

    def drawn_disaster(self) -> Disaster:
        """The disaster in full, as the environment will play it."""
        env = MESSRestoreEnv(case_of(self.case, self.disaster.seed), disaster_model=self.disaster_model)
        env.reset(seed=self.disaster.seed, options={"disaster": self.disaster.recorded})
        return env.disaster()

    def require_repeatable(self) -> None:
        """Refuse a disaster model that draws two different disasters from this task's seed."""
        try:
            first, second = self.drawn_disaster(), self.drawn_disaster()
        except Exception:
            return  # the episode will record the model's error
        self._require_alike(first, second)

    def play(self) -> tuple[Record, Episode | None]:
        """The result and the episode, of which a bound has none. Raises whatever the agent raises."""
        spec, seed = self.agent, self.disaster.seed
        case = case_of(self.case, seed)
        with self.global_seeds.applied(self.disaster.key) if self.global_seeds else nullcontext():
            told = self.drawn_disaster() if spec.foresees else None
            agent = spec.build(case) if told is None else spec.build(case, told)
            if not isinstance(agent, Agent):
                drawn = None if self.disaster_model is None else told
                return self._record(summary={"total_cost": agent}, drawn=drawn), None
            episode = play(
                agent, seed=seed, disaster=self.disaster.recorded, disaster_model=self.disaster_model
            )
        if told is not None:
            self._require_alike(told, episode.disaster)
        record = self._record(
            summary=episode.summary(),
            decision_s=episode.decision_s,
            fallbacks=episode.fallbacks,
            diagnostics=json.loads(json.dumps(episode.diagnostics, default=_as_json)),
            met_in_training=seed is not None and seed in agent.training_seeds,
            drawn=None if self.disaster_model is None else episode.disaster,
            action_log=ActionLog(
                action_mode=agent.action_mode, actions=episode.actions, revises=bool(agent.revises)
            ),
        )
        return record, episode

    def run(self) -> Record:
        """The result, or the record of what went wrong."""
        try:
            return self.play()[0]
        except (Exception, SystemExit) as error:
            return self.failure(describe(error), traceback.format_exc())

    def failure(self, error: str, details: str | None = None) -> Record:
        """The record of an episode that ended in `error`, with its traceback as `details`."""
        return self._record(error=error, traceback=details)

    def _require_alike(self, first: Disaster, second: Disaster) -> None:
        if not are_alike((first, second)):
            raise ValueError(
                f"{type(self.disaster_model).__name__} drew two different disasters from seed "
                f"{self.disaster.label}, so agents would not meet the same ones. Take all chance from `rng`, "
                "as in scipy's rvs(random_state=rng), and keep nothing between calls"
            )

    def _record(self, **fields: Any) -> Record:
        return Record(cache_key=self.cache_key, disaster_key=self.disaster.key, versions=versions(), **fields)


def describe(error: BaseException) -> str:
    """The error, and the last line of the user's own code that it passed."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if is_own_file(frame.filename)]
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {explain(error) if isinstance(error, ImportError) else error}{place}"


def _as_json(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
