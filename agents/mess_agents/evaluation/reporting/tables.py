"""What a benchmark's tables and the notes under them say."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from mess_agents.catalogue import BEST_OPTIMISER
from mess_agents.evaluation.playing.records import Record
from mess_agents.evaluation.reporting.formats import Table
from mess_agents.evaluation.reporting.intervals import FEW
from mess_agents.evaluation.reporting.statistics import Statistics
from mess_agents.evaluation.storing.manifest import Manifest
from mess_env.case.errors import listing


def title(case_name: str, manifest: Manifest) -> str:
    """The case, the number of disasters, and the suite or the disaster model."""
    count = len(manifest.disasters)
    suite = f", suite {manifest.suite}" if manifest.suite else ""
    if cities := manifest.cities:
        suite = f" in {len({cities.number_by_seed[spec.seed or 0] for spec in manifest.disasters})} cities"
    model = f", model {manifest.disaster_model}" if manifest.disaster_model else ""
    return f"{case_name}: {count} disaster{'s' * (count != 1)}{suite}{model}"


def figures(statistics: Mapping[str, Statistics], baseline: str) -> list[Table]:
    """The comparison, the parts of the cost, the service and its return, each with a row for each agent.

    `baseline` names the agent from which differences were taken. Columns with nothing to say are left out.
    """
    groups: list[dict[str, Callable[[Statistics], str]]] = [
        {
            "Mean cost ($)": lambda s: _number(s.mean_cost),
            "SD of runs ($)": lambda s: _number(s.run_sd),
            "Worst 10% ($)": lambda s: _number(s.worst_tenth_cost),
            "Score": lambda s: _number(s.score, ".1f"),
            f"Minus {baseline} ($)": lambda s: _number(s.difference, "+,.0f"),
            "95% interval ($)": _interval,
            f"Ratio to {baseline}": lambda s: _number(s.ratio, ".3f"),
            "95% interval": lambda s: _ratio_interval(s.ratio_low, s.ratio_high),
            "Worst city": lambda s: _number(s.worst_ratio, ".3f"),
            "Cities won (%)": lambda s: _number(s.cities_won, ".0f"),
            f"Over {BEST_OPTIMISER} (95% interval)": _over_hedged,
            "Failed": lambda s: f"{s.failed} of {s.failed + s.episodes}" if s.failed else "",
            "Met in training": lambda s: _share_met(s) if s.met_in_training else "",
        },
        {
            "Interruption ($)": lambda s: _number(s.interruption_cost),
            "Generation ($)": lambda s: _number(s.generation_cost),
            "Transport ($)": lambda s: _number(s.transport_cost),
            "Battery ($)": lambda s: _number(s.battery_cost),
        },
        {
            "Critical restored (%)": lambda s: _number(s.critical_restored, ".1f"),
            "Other restored (%)": lambda s: _number(s.noncritical_restored, ".1f"),
            "Total restored (%)": lambda s: _number(s.total_restored, ".1f"),
            "Decision time": lambda s: duration(s.decision_s),
            "Solver fallbacks": lambda s: "" if s.decision_s is None else str(s.fallbacks),
            "Time-limit hits": lambda s: "" if s.decision_s is None else _number(s.time_limit_hits),
        },
        {
            "Median hours until 50% is back": lambda s: _hours(s.restored_50_h, s.reached_50),
            "Until 90%": lambda s: _hours(s.restored_90_h, s.reached_90),
            "Until all": lambda s: _hours(s.restored_100_h, s.reached_100),
        },
    ]
    found = []
    for group in groups:
        columns = {heading: list(map(cell, statistics.values())) for heading, cell in group.items()}
        filled = {heading: cells for heading, cells in columns.items() if any(cells)}
        rows = [list(row) for row in zip(statistics, *filled.values(), strict=True)]
        if filled:
            found.append(Table(["Agent", *filled], rows))
    return found


def training_notes(statistics: Mapping[str, Statistics]) -> list[str]:
    """A line for each agent that was scored on disasters that it had trained on."""
    return [
        f"{name} met {_share_met(found)} disasters in its training, so its figures may flatter it. "
        "Train it on other seeds, such as 1,000,000 and above."
        for name, found in statistics.items()
        if found.met_in_training
    ]


def pairing_notes(unpaired: Sequence[int | str]) -> list[str]:
    """A line if the agents did not meet the same disaster under the `unpaired` seeds."""
    return [
        f"The agents met different disasters (seeds {listing(unpaired)}), so they are not compared. "
        "A disaster model must take all its chance from `rng`, and must not change between runs."
    ] * bool(unpaired)


def interval_notes(
    statistics: Mapping[str, Statistics], disasters: Sequence[int | str], cities: Sequence[int] | None
) -> list[str]:
    """A line if agents are compared on few `disasters`, or in few of the `cities` that these belong to."""
    count, one, many = (
        (len(set(cities)), "city", "cities") if cities else (len(disasters), "disaster", "disasters")
    )
    compared = any((s.difference, s.ratio, s.hedged_ratio) != (None,) * 3 for s in statistics.values())
    return [
        f"With only {count} {one if count == 1 else many}, the order of the agents may be luck. "
        "So few can miss the rare costly ones, and a 95% interval may then be too narrow. "
        f"Play {FEW} or more before you draw a conclusion."
    ] * (compared and count < FEW)


def method_notes(manifest: Manifest) -> list[str]:
    """A line for each method, which says what its runs are."""
    given_as = {entry.name: entry.given_as for entry in manifest.agents}
    return [
        f"{name} pools {len(runs)} training runs, and its interval covers their spread too: "
        f"{', '.join(given_as[run] for run in runs)}."
        for name, runs in manifest.methods.items()
    ]


def source_notes(sources: Mapping[str, Mapping[str, int]], manifest: Manifest) -> list[str]:
    """Which results were not played in this run. `sources` has `Results.sources` of each agent."""
    lines = []
    for source, text in (
        ("shipped", "Stored results shipped with the package, timed on another machine"),
        ("saved", "Stored results of an earlier run"),
    ):
        if listed := ", ".join(f"{name} ({own[source]})" for name, own in sources.items() if own[source]):
            lines.append(f"{text}: {listed}.")
    if manifest.reference_costs:
        lines.append(f"Compared with the shipped results of {listing(manifest.reference_costs)}.")
    return lines


def version_notes(records: Mapping[str, Sequence[Record]]) -> list[str]:
    """A line if the episodes were played by different code, as when a run after an upgrade was cut short."""
    played = (record for own in records.values() for record in own if record.versions and not record.shipped)
    mixed = len({record.versions.get("source") for record in played}) > 1
    return ["These episodes come from several versions of mess-restore; run the benchmark again."] * mixed


def failure_notes(records: Mapping[str, Sequence[Record]], disasters: Sequence[int | str]) -> list[str]:
    """Each agent's three commonest errors. Its `records` are in the order of `disasters`."""
    lines = []
    for name, own in records.items():
        errors = [record.error for record in own]
        for error, count in Counter(filter(None, errors)).most_common(3):
            first, more = disasters[errors.index(error)], f" and {count - 1} more" * (count > 1)
            lines.append(f"{name} failed on disaster {first}{more}: {error}")
    if lines:
        lines.append("An agent with a failed episode gets no cost figures: the rest may be the easy ones.")
    return lines


def time_limit_notes(statistics: Mapping[str, Statistics]) -> list[str]:
    """A line that names the agents whose solver ran out of time, if there are any."""
    names = ", ".join(name for name, found in statistics.items() if found.time_limit_hits)
    return [f"A time limit stopped the solver of {names}, so another machine may differ."] if names else []


def duration(seconds: float | None) -> str:
    """A decision time in milliseconds or seconds, or nothing for None."""
    if seconds is None:
        return ""
    return f"{seconds * 1e3:.2f} ms" if seconds < 0.1 else f"{seconds:.2f} s"


def _hours(median_h: float | None, reached: float | None) -> str:
    """With the percent of the episodes that never reached the level, if there are any."""
    if reached is None or reached == 100:
        return _number(median_h, ".1f")
    missed = f"not reached in {100 - reached:.3g}%"
    return missed if median_h is None else f"{median_h:.1f} ({missed})"


def _share_met(statistics: Statistics) -> str:
    return f"{statistics.met_in_training} of {statistics.episodes + statistics.failed}"


def _number(value: float | None, form: str = ",.0f") -> str:
    return "" if value is None else format(value, form)


def _over_hedged(statistics: Statistics) -> str:
    """Nothing where `ratio` says the same, since `milp-hedged` is the baseline."""
    if statistics.hedged_ratio in (None, statistics.ratio):
        return ""
    ends = _ratio_interval(statistics.hedged_ratio_low, statistics.hedged_ratio_high)
    return f"{statistics.hedged_ratio:.3f}" + (f" ({ends})" if ends else "")


def _ratio_interval(low: float | None, high: float | None) -> str:
    return "" if low is None or low == high == 1 else f"{low:.3f} to {high:.3f}"


def _interval(statistics: Statistics) -> str:
    low, high = statistics.difference_low, statistics.difference_high
    return "" if low is None or low == high == 0 else f"{low:+,.0f} to {high:+,.0f}"
