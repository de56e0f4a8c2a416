"""What a user's input can raise, and the phrases that its messages share."""

import difflib
import inspect
import reprlib
import warnings
from collections.abc import Collection, Iterable
from itertools import islice

_MOST_PROBLEMS_SHOWN = 50
_BRIEF = reprlib.Repr()
_BRIEF.maxlevel, _BRIEF.maxstring = 2, 60


class CaseError(ValueError):
    """A case, or a file that belongs to one, cannot be used. `problems` holds one line per cause."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        hidden = len(self.problems) - _MOST_PROBLEMS_SHOWN
        rest = [f"and {hidden:,} more problems"] if hidden > 0 else []
        return "\n".join([*self.problems[:_MOST_PROBLEMS_SHOWN], *rest])


class CaseWarning(UserWarning):
    """Something in the input looks wrong, or cannot be represented and was left out."""


class LikelyMistake(CaseWarning):
    """The case runs, but is hardly what its author meant."""


def warn(message: str, category: type[CaseWarning] = CaseWarning) -> None:
    """Warn in the name of the first caller outside this package and pydantic."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("mess_env.", "pydantic.")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def brief(value: object) -> str:
    """The value as a message quotes it, cut short if it is long."""
    return "nothing" if value is None else _BRIEF.repr(value)


def listing(names: Collection[object], most: int = 8) -> str:
    """The first `most` names, and how many more there are."""
    shown = ", ".join(str(name) for name in islice(names, most)) or "none"
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that `word` most probably stands for."""
    by_lower_case = {name.lower(): name for name in islice(known, 2_000)}
    word = word[:100].lower().strip()
    close = difflib.get_close_matches(word, by_lower_case, n=1, cutoff=cutoff)
    close = close or [name for name in by_lower_case if name.startswith(f"{word}_")]
    return by_lower_case[close[0]] if close else None


def choices(word: str, known: Collection[str]) -> str:
    """What would work in place of `word`."""
    close = nearest(word, known, cutoff=0.75) if any(letter.isalpha() for letter in word) else None
    return f"did you mean {close}?" if close else f"known: {listing(known)}"
