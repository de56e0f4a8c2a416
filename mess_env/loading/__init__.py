"""From users' files to a case or a disaster, and back."""

from mess_env.loading.cases import (
    BUILT_IN_CASES,
    CaseLike,
    DisasterLike,
    load_case,
    load_disaster,
    parse_overrides,
)
from mess_env.loading.saving import save_case, save_disaster

__all__ = [
    "BUILT_IN_CASES",
    "CaseLike",
    "DisasterLike",
    "load_case",
    "load_disaster",
    "parse_overrides",
    "save_case",
    "save_disaster",
]
