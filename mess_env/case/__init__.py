"""Cases: what a system consists of, and the rules that a valid one keeps."""

import importlib
from typing import TYPE_CHECKING, Any

from mess_env.case.errors import CaseError, CaseWarning
from mess_env.case.schema import Case, Disaster

if TYPE_CHECKING:
    from mess_env.cities import TEST_CITIES, TRAINING_CITIES, VALIDATION_CITIES, generate_city
    from mess_env.loading import load_case, load_disaster, save_case, save_disaster

__all__ = [
    "TEST_CITIES",
    "TRAINING_CITIES",
    "VALIDATION_CITIES",
    "Case",
    "CaseError",
    "CaseWarning",
    "Disaster",
    "generate_city",
    "load_case",
    "load_disaster",
    "save_case",
    "save_disaster",
]


def __getattr__(name: str) -> Any:
    """Offer the public names of `cities` and `loading` too, on first use, since those import this package."""
    if name not in (*__all__, "parse_overrides"):
        raise AttributeError(f"module 'mess_env.case' has no attribute {name!r}")
    package = "cities" if name == "generate_city" or name.endswith("_CITIES") else "loading"
    return getattr(importlib.import_module(f"mess_env.{package}"), name)
