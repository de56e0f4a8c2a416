"""What a user's input can raise."""


class CaseError(ValueError):
    """A case, or a file that belongs to one, cannot be used. `problems` holds one line per cause."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class CaseWarning(UserWarning):
    """Something in the input looks wrong, or cannot be represented and was left out."""
