"""What the speed scripts share: larger cases, fresh processes and tables."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from statistics import median

import numpy as np

from mess_env import Case, load_case


def interleaved_medians(measures: dict[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """Take each measure in turn, so that a change in the machine's speed touches all alike."""
    taken = [[measure() for measure in measures.values()] for _ in range(rounds)]
    return dict(zip(measures, map(median, zip(*taken, strict=True)), strict=True))


def seconds(work: Callable[[], object]) -> float:
    """The wall-clock time of one call of `work`."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def fresh_process(code: str) -> str:
    """What `code` prints when a new interpreter runs it."""
    return subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout


# For the code of a fresh process. On Linux, getrusage's peak would include that of the parent process.
MEGABYTES = """
import sys
import psutil

def resident_mb():
    return psutil.Process().memory_info().rss / 2**20

def peak_mb():
    if sys.platform == "linux":
        return int(dict(line.split(":", 1) for line in open("/proc/self/status"))["VmHWM"].split()[0]) / 2**10
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 2**20
    import resource
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # macOS counts bytes
"""


def print_table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    names = list(header)
    print("\n| " + " | ".join(names) + " |\n|" + "---|" * len(names))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def enlarged(feeders: int = 4, trucks: int = 3) -> Case:
    """Sioux Falls with its feeders, microgrids and trucks repeated. New microgrids take other junctions."""
    fields = load_case("sioux_falls").model_dump()

    def repeat(key: str, count: int) -> list[dict]:
        return [fields[key][i % len(fields[key])] | {"name": f"{key}{i}"} for i in range(count)]

    microgrids = repeat("microgrids", feeders)
    for i, microgrid in enumerate(microgrids):
        junction = (int(microgrid["junction"]) - 1 + 5 * (i // 4)) % 24 + 1
        microgrid |= {"feeder": f"feeders{i}", "junction": junction}
    parts = {
        "feeders": repeat("feeders", feeders),
        "microgrids": microgrids,
        "trucks": repeat("trucks", trucks),
    }
    return Case.model_validate(fields | parts | {"disasters": ()})


def street_grid(columns: int = 40, rows: int = 25) -> Case:
    """Sioux Falls' feeders and trucks on a grid of streets of about the same extent."""
    fields, rng = load_case("sioux_falls").model_dump(), np.random.default_rng(0)
    cells = np.arange(columns * rows).reshape(rows, columns)
    pairs = [
        *zip(cells[:, :-1].flat, cells[:, 1:].flat, strict=True),
        *zip(cells[:-1].flat, cells[1:].flat, strict=True),
    ]
    roads = [
        {"from_junction": int(a), "to_junction": int(b), "length_km": rng.uniform(0.5, 1.5)} for a, b in pairs
    ]
    for site, junction in zip(
        fields["microgrids"] + fields["depots"], rng.choice(cells.size, 5, False), strict=True
    ):
        site["junction"] = int(junction)
    road_map = {"junctions": [{"name": j} for j in range(cells.size)], "roads": roads}
    return Case.model_validate(fields | {"road_map": road_map, "disasters": ()})
