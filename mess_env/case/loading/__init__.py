"""From users' files to a case or a disaster, and back."""

from mess_env.case.loading.cases import BUILT_IN_CASES, CaseLike, DisasterLike

__all__ = ["BUILT_IN_CASES", "CaseLike", "DisasterLike"]
