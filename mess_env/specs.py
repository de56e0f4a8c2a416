"""Gymnasium's `spec`, with arguments that JSON can hold."""

import dataclasses
import json
from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from mess_env.case import Case
from mess_env.case.validation.findings import validate
from mess_env.loading import CaseLike, load_case

CaseArgument = CaseLike | Mapping[str, Any]


class JsonSpec:
    """Makes an environment's `spec.to_json()` work, however its case was given."""

    case: Case
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        """How Gymnasium made this environment.

        If JSON cannot hold the arguments `case` and `overrides`, all the fields of the resulting case stand
        in their place.
        """
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and dataclasses.replace(spec, kwargs=_as_json(spec.kwargs, self.case))


def read_case(case: CaseArgument, overrides: Mapping[str, Any] | None) -> Case:
    """`load_case`, which here also takes the fields of a case, as a `spec` holds them."""
    if isinstance(case, Mapping):
        case = validate(Case, dict(case), "the fields given as the case", [])
    return load_case(case, overrides)


def _as_json(arguments: dict[str, Any], case: Case) -> dict[str, Any]:
    arguments = {key: _plain(value) for key, value in arguments.items()}
    try:
        json.dumps([arguments.get("case"), arguments.get("overrides")])
    except TypeError:
        fields = json.loads(case.model_dump_json(exclude_defaults=True))
        arguments["case"] = {"format_version": case.format_version} | fields
        arguments.pop("overrides", None)
    return arguments


def _plain(value: Any) -> Any:
    if isinstance(value, Enum):
        return value.value
    return value.item() if isinstance(value, np.generic) else value
