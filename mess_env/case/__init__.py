"""Cases: what a system consists of, and the files that describe one."""

from mess_env.case.errors import CaseError, CaseWarning
from mess_env.case.generating import TEST_CITIES, TRAINING_CITIES, VALIDATION_CITIES, generate_city
from mess_env.case.loading.cases import load_case, load_disaster
from mess_env.case.loading.cases import parse_overrides as parse_overrides
from mess_env.case.loading.saving import save_case, save_disaster
from mess_env.case.schema import Case, Disaster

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
