"""The physics, as compiled kernels. Internal: the agents of this distribution use it, users need not."""

__all__: list[str] = []
