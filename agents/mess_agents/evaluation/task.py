"""One episode as a unit of work, the same in this process and on any worker."""

import json
import traceback
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mess_agents.agent import Agent
from mess_agents.evaluation import provenance
from mess_agents.evaluation.episode import Episode, play
from mess_agents.evaluation.records import Moves, Record, Subject, versions
from mess_agents.evaluation.trials import Trial
from mess_agents.extras import explain
from mess_agents.registry import Entrant
from mess_env.case import Case, Disaster
from mess_env.env import MESSRestoreEnv


@dataclass(frozen=True)
class Task:
    case: Case
    entrant: Entrant
    trial: Trial
    subject: Subject

    @cached_property
    def disaster(self) -> Disaster:
        env = MESSRestoreEnv(self.case)
        env.reset(seed=self.trial.seed, options={"disaster": self.trial.disaster})
        return env.disaster()

    def play(self) -> tuple[Record, Episode | None]:
        """The result and the episode, of which a bound has none. Raises whatever the agent raises."""
        entrant, trial = self.entrant, self.trial
        agent = entrant.build(self.case, self.disaster) if entrant.foresees else entrant.build(self.case)
        if not isinstance(agent, Agent):
            return self._record(summary={"total_cost": agent}), None
        episode = play(agent, seed=trial.seed, disaster=trial.disaster)
        record = self._record(
            summary=episode.summary(),
            decision_s=episode.decision_s,
            fallbacks=episode.fallbacks,
            diagnostics=json.loads(json.dumps(episode.diagnostics, default=_as_json)),
            moves=Moves(action_mode=agent.action_mode, actions=episode.actions),
        )
        return record, episode

    def run(self) -> Record:
        """The result, or the record of what went wrong."""
        watch = provenance.watch() if self.entrant.is_own else nullcontext(dict[str, str]())
        try:
            with watch as files:
                record, _ = self.play()
        except (Exception, SystemExit) as error:
            return self.failure(describe(error), traceback.format_exc())
        return record.model_copy(update={"files": files})

    def failure(self, error: str, details: str | None = None) -> Record:
        return self._record(error=error, traceback=details)

    def _record(self, **fields: Any) -> Record:
        return Record(subject=self.subject, trial=self.trial.key, versions=versions(), **fields)


def describe(error: BaseException) -> str:
    """The error, and the last line of the user's own code that it passed."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if provenance.is_own_file(f.filename)]
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {explain(error) if isinstance(error, ImportError) else error}{place}"


def _as_json(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
