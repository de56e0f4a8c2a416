"""What the paper reports."""

from typing import NamedTuple

DISASTER = "paper"
SUB_CASES = {"no-mess": "a) no trucks", "allocate": "b) allocation", "milp": "c) dynamic"}  # by agent

# Section II-E: what leaving out virtual nodes saves on the example of Figures 1 and 2.
VARIABLES_SAVED, CONSTRAINTS_SAVED = "58.0%", "67.5%"


class Study(NamedTuple):
    """One of the paper's two cases, and its table: costs in dollars, and restoration in percent."""

    numeral: str
    table: str
    results: dict[str, tuple[float, float, float]]  # by key of `Episode.summary`, then by sub-case


STUDIES = {  # by case
    "sioux_falls": Study(
        "I",
        "Table IV",
        {
            "interruption_cost": (288_535, 272_202, 231_662),
            "generation_cost": (58_752, 58_752, 58_752),
            "transport_cost": (0, 640, 1_920),
            "battery_cost": (0, 1_022, 2_709),
            "total_cost": (347_287, 332_616, 295_043),
            "critical_restored": (80.98, 82.26, 88.61),
            "noncritical_restored": (41.73, 43.57, 36.24),
            "total_restored": (58.33, 59.62, 59.48),
        },
    ),
    "singapore": Study(
        "II",
        "Table V",
        {
            "interruption_cost": (362_892, 344_747, 280_455),
            "generation_cost": (87_990, 87_990, 87_990),
            "transport_cost": (0, 800, 2_320),
            "battery_cost": (0, 1_694, 3_947),
            "total_cost": (450_882, 435_231, 374_712),
            "critical_restored": (81.12, 85.62, 91.64),
            "noncritical_restored": (51.03, 56.48, 48.92),
            "total_restored": (60.01, 61.85, 61.66),
        },
    ),
}
