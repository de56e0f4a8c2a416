"""The problem: restoring power with mobile energy storage.

Importing this registers `MESSRestore-v0` and `MESSRestoreCities-v0`.
"""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

if TYPE_CHECKING:
    from mess_env.case import (
        Case,
        CaseError,
        CaseWarning,
        Disaster,
        generate_city,
        load_case,
        load_disaster,
        save_case,
        save_disaster,
    )
    from mess_env.case.timeline import Faults, Timeline
    from mess_env.disaster_model import DisasterModel
    from mess_env.env import MESSRestoreEnv
    from mess_env.info import Trim
    from mess_env.padded.env import MESSRestoreCitiesEnv
    from mess_env.padded.padding import Padding
    from mess_env.simulator.trims import Reason
    from mess_env.vector import MESSRestoreVectorEnv

ENV_ID = "MESSRestore-v0"

__all__ = [
    "ENV_ID",
    "Case",
    "CaseError",
    "CaseWarning",
    "Disaster",
    "DisasterModel",
    "Faults",
    "MESSRestoreCitiesEnv",
    "MESSRestoreEnv",
    "MESSRestoreVectorEnv",
    "Padding",
    "Reason",
    "Timeline",
    "Trim",
    "generate_city",
    "load_case",
    "load_disaster",
    "save_case",
    "save_disaster",
]
_HOMES = {
    "DisasterModel": "disaster_model",
    "Faults": "case.timeline",
    "Timeline": "case.timeline",
    "MESSRestoreCitiesEnv": "padded.env",
    "MESSRestoreEnv": "env",
    "MESSRestoreVectorEnv": "vector",
    "Padding": "padded.padding",
    "Reason": "simulator.trims",
    "Trim": "info",
}

gymnasium.register(
    ENV_ID,
    entry_point="mess_env.env:MESSRestoreEnv",
    vector_entry_point="mess_env.vector:MESSRestoreVectorEnv",
)
gymnasium.register("MESSRestoreCities-v0", entry_point="mess_env.padded.env:MESSRestoreCitiesEnv")


def __getattr__(name: str) -> Any:
    """Import on first use, so that `import mess_env` loads neither Numba nor Pydantic."""
    if name not in __all__:
        raise AttributeError(f"module 'mess_env' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mess_env.{_HOMES.get(name, 'case')}"), name)
