"""All that a run needs to go on."""

import io
import pickle
from pathlib import Path
from typing import Any, NamedTuple, Self

import torch

from mess_agents.rl.archive import require_version
from mess_agents.rl.policy import POLICY_VERSION, Lineage, Policy
from mess_env.files import write_atomically


class Checkpoint(NamedTuple):
    """A run after one of its rounds."""

    best: Policy  # its lineage holds the whole run so far
    state: dict[str, Any]  # `Learner.state` after the last round

    def save(self, path: Path) -> None:
        """Write `path`, replacing the last checkpoint."""
        content = {
            "format_version": POLICY_VERSION,
            "lineage": self.best.lineage.model_dump_json(),
            "best": {name: torch.from_numpy(array) for name, array in self.best.weights.items()},
            "state": self.state,
        }
        stream = io.BytesIO()
        torch.save(content, stream)
        write_atomically(path, stream.getvalue(), overwrite=True)

    @classmethod
    def load(cls, path: Path) -> Self:
        """Reads tensors and plain values, and refuses anything else."""
        try:
            content = torch.load(io.BytesIO(path.read_bytes()), weights_only=True)
            require_version(content["format_version"], str(path), POLICY_VERSION)
            weights = {name: tensor.numpy() for name, tensor in content["best"].items()}
            return cls(Policy(Lineage.model_validate_json(content["lineage"]), weights), content["state"])
        except (pickle.UnpicklingError, RuntimeError, EOFError, LookupError, TypeError):
            raise ValueError(f"{path} is damaged, or is not a checkpoint of `mess-restore train`") from None
