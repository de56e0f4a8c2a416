"""Cases: what a system consists of, and the files that describe one."""

from mess_env.case.errors import CaseError, CaseWarning
from mess_env.case.loading import load_case, load_disaster
from mess_env.case.schema import Case, Disaster

__all__ = ["Case", "CaseError", "CaseWarning", "Disaster", "load_case", "load_disaster"]
