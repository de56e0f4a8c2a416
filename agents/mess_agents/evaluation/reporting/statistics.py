"""What the table says of one agent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mess_agents.evaluation.playing.records import Record

Costs = Sequence[float | None]  # of each disaster, in dollars; None where the episode failed

_RESAMPLES = 10_000


@dataclass(frozen=True)
class Statistics:
    """Dollars and percent, as means over all the disasters. None where there is nothing to say.

    An agent that failed in any disaster has no means, since those that it finished may be the easy ones.
    """

    episodes: int  # that finished
    failed: int
    mean_cost: float | None
    worst_tenth_cost: float | None  # mean of the costliest 10% of the episodes, rounded up to whole ones
    score: float | None  # 0 for `no-mess` and 100 for `milp`
    difference: float | None  # from the baseline's cost on the same disasters; negative is better
    difference_low: float | None  # its 95% interval
    difference_high: float | None
    interruption_cost: float | None
    generation_cost: float | None
    transport_cost: float | None
    battery_cost: float | None
    critical_restored: float | None
    noncritical_restored: float | None
    total_restored: float | None
    decision_s: float | None  # per interval; the median episode's
    fallbacks: int  # in all episodes together
    time_limit_hits: int | None = None  # likewise; None if a shipped result kept no count
    met_in_training: int = 0  # disasters whose seed is among the agent's `training_seeds`
    training_runs: int | None = None  # of a method, whose other figures pool the episodes of all its runs
    run_sd: float | None = None  # standard deviation of the runs' mean costs
    # Over many cities, these take the place of the score, the difference and the worst tenth.
    ratio: float | None = None  # geometric mean of a city's cost over the baseline's; below 1 is better
    ratio_low: float | None = None  # its 95% interval
    ratio_high: float | None = None
    worst_ratio: float | None = None  # in any one city
    cities_won: float | None = None  # percent of the cities in which it is cheaper than the baseline


def summarise(records: Sequence[Record], baseline: Costs, zero: Costs, hundred: Costs) -> Statistics:
    """The figures of one agent's `records`.

    Differences are taken from `baseline`, and `zero` and `hundred` are the costs that earn those scores. A
    figure is left out unless every agent in it finished every disaster.
    """
    finished = [record for record in records if record.error is None]

    def mean(key: str) -> float | None:
        values = [record.summary[key] for record in finished if key in record.summary]
        return float(np.mean(values)) if len(values) == len(records) else None

    costs, baseline, zero, hundred = map(_all_or_none, ([r.cost for r in records], baseline, zero, hundred))
    hits = [record.time_limit_hits for record in finished]
    seconds = [record.decision_s for record in finished if record.decision_s is not None]
    return Statistics(
        len(finished),
        len(records) - len(finished),
        mean("total_cost"),
        worst_tenth(costs),
        score(costs, zero, hundred),
        *paired_difference(costs, baseline),
        interruption_cost=mean("interruption_cost"),
        generation_cost=mean("generation_cost"),
        transport_cost=mean("transport_cost"),
        battery_cost=mean("battery_cost"),
        critical_restored=mean("critical_restored"),
        noncritical_restored=mean("noncritical_restored"),
        total_restored=mean("total_restored"),
        decision_s=float(np.median(seconds)) if seconds else None,
        fallbacks=sum(record.fallbacks for record in finished),
        time_limit_hits=None if None in hits and not any(hits) else sum(filter(None, hits)),
        met_in_training=sum(record.met_in_training for record in records),
    )


def worst_tenth(costs: Costs) -> float | None:
    """The mean of the highest tenth of `costs`, rounded up to whole episodes, in dollars."""
    (known,) = _in_common(costs)
    return float(np.sort(known)[-math.ceil(len(known) / 10) :].mean()) if len(known) else None


def score(costs: Costs, zero: Costs, hundred: Costs) -> float | None:
    """The agent's saving over `zero`, in percent of that of `hundred`."""
    own, without, reference = (float(row.sum()) for row in _in_common(costs, zero, hundred))
    if without - reference <= 1e-9 * without:
        return None
    return 100.0 * ((without - own) / (without - reference))


def paired_difference(costs: Costs, baseline: Costs) -> tuple[float | None, float | None, float | None]:
    """The mean difference, and the ends of its 95% percentile bootstrap interval over disasters."""
    differences = np.subtract(*_in_common(costs, baseline))
    if len(differences) < 2:
        return float(differences[0]) if len(differences) else None, None, None
    generator, size = np.random.default_rng(0), len(differences)
    means = [generator.choice(differences, (100, size)).mean(axis=1) for _ in range(_RESAMPLES // 100)]
    low, high = np.percentile(means, [2.5, 97.5])
    return float(differences.mean()), float(low), float(high)


def _all_or_none(costs: Costs) -> Costs:
    return [None] * len(costs) if None in costs else costs


def _in_common(*costs: Costs) -> np.ndarray:
    """(agents, disasters): the costs of the disasters that all of them finished."""
    table = np.array(costs, dtype=float)
    return table[:, ~np.isnan(table).any(axis=0)]
