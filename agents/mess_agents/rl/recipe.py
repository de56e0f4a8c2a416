"""What a training run does, and the recipes that ship with the package."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from mess_agents.rl.archive import FORMAT_VERSION, describe_problems, require_version
from mess_agents.rl.seeds import VALIDATION_SEEDS
from mess_env.case.errors import choices
from mess_env.readers.documents import plain_numbers, read_settings

_IN_CLONE = Path("configs", "recipes")
_IN_WHEEL = Path(__file__).parent / "recipes"  # where pyproject.toml has the build put that folder


class Recipe(BaseModel):
    """docs/training.md describes every field."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: str
    algorithm: Literal["maskable_ppo", "ppo", "sac", "td3", "dagger"]
    network: Literal["mlp", "fleet", "general"] = "mlp"
    width: int = Field(64, ge=2, le=4096)
    steps: int = Field(ge=1)
    rounds: int = Field(20, ge=1)
    envs: int = Field(256, ge=1, le=65_536)
    repeats: int = Field(1, ge=1)
    shaping: bool = False
    learning_rate: float = Field(3e-4, gt=0)
    entropy: float = Field(0.0, ge=0)
    validation_episodes: int = Field(256, ge=1, le=len(VALIDATION_SEEDS))
    settings: dict[str, Any] = {}
    teacher: dict[str, Any] = {}
    disaster_model: str | None = None  # module:object; only training imports it
    start_from: Literal["general"] | None = None  # unless the command names a policy

    @property
    def action_mode(self) -> Literal["continuous", "discrete"]:
        """Of the environments that the policy acts on."""
        return "discrete" if self.algorithm == "maskable_ppo" else "continuous"

    @property
    def is_ppo(self) -> bool:
        """With masks or without."""
        return self.algorithm in ("maskable_ppo", "ppo")

    @property
    def seeds_per_round(self) -> int:
        """At most. DAgger seeds every episode; the others seed each environment once, and then play on."""
        if self.network == "general":  # it has seeds of its own
            return 0
        return self.steps // self.rounds + 1 if self.algorithm == "dagger" else self.envs // self.repeats

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        rules = {
            "the fleet network needs algorithm ppo or dagger": (
                self.network == "fleet" and self.algorithm not in ("ppo", "dagger")
            ),
            "the general network needs algorithm ppo, and repeats of 2 or more": (
                self.network == "general" and (self.algorithm != "ppo" or self.repeats < 2)
            ),
            "the general network takes no shaping": self.network == "general" and self.shaping,
            "dagger needs network: fleet": self.algorithm == "dagger" and self.network != "fleet",
            "only dagger has a teacher": self.teacher and self.algorithm != "dagger",
            "repeats and entropy are for ppo and maskable_ppo": (
                (self.repeats > 1 or self.entropy) and not self.is_ppo
            ),
            f"envs ({self.envs}) must be a multiple of repeats ({self.repeats})": self.envs % self.repeats,
        }
        if broken := [message for message, is_broken in rules.items() if is_broken]:
            raise ValueError("; ".join(broken))
        return self


def built_in_recipes() -> dict[str, Path]:
    """The file of each shipped recipe, by name."""
    found = sorted(_IN_WHEEL.glob("*.yaml")) or sorted((Path(__file__).parents[3] / _IN_CLONE).glob("*.yaml"))
    return {path.stem: path for path in found}


def load_recipe(source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Recipe:
    """A built-in recipe or a file. `changes` has keys such as `steps` and `settings.n_epochs`."""
    known = built_in_recipes()
    path = known.get(str(source), Path(source))
    if not path.is_file() and path == _IN_CLONE / f"{path.stem}.yaml":  # outside a clone
        path = known.get(path.stem, path)
    if not path.is_file():
        raise ValueError(f"{str(source)!r} is neither a recipe nor a file; {choices(str(source), known)}")
    fields = {"name": path.stem, **read_settings(path)}
    require_version(fields.pop("format_version", FORMAT_VERSION), str(source))
    for key, value in plain_numbers(dict(changes or {})).items():
        field, dot, inner = key.partition(".")
        if dot and field not in ("settings", "teacher"):
            raise ValueError(f"cannot change {key}: only settings and teacher have fields of their own")
        fields[field] = {**(fields.get(field) or {}), inner: value} if dot else value
    if unknown := [key for key in fields if key not in Recipe.model_fields]:
        raise ValueError(f"{source}: unknown key {unknown[0]}; {choices(unknown[0], Recipe.model_fields)}")
    try:
        return Recipe.model_validate(fields)
    except ValidationError as error:
        raise ValueError(f"{source}: {describe_problems(error)}") from None
