"""Cases: what a system consists of, and the files that describe one."""

from mess_env.case.errors import CaseError, CaseWarning
from mess_env.case.loading.cases import load_case, load_disaster
from mess_env.case.loading.cases import parse_overrides as parse_overrides
from mess_env.case.loading.saving import save_case, save_disaster
from mess_env.case.schema import Case, Disaster

__all__ = [
    "Case",
    "CaseError",
    "CaseWarning",
    "Disaster",
    "load_case",
    "load_disaster",
    "save_case",
    "save_disaster",
]
