"""What a solver can raise."""


class SolveError(RuntimeError):
    """A solver ended without a usable answer."""
