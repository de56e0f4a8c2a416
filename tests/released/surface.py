"""The public surface of the packages that are installed: names, signatures, fields and flags.

`python tests/released/surface.py > tests/released/COMMIT.json` records that of a release.
"""

import dataclasses
import importlib
import inspect
import json

import typer

MODULES = [
    "mess_env",
    "mess_env.case",
    "mess_env.render",
    "mess_env.planning",
    "mess_env.multiagent",
    "mess_agents",
    "mess_agents.milp",
    "mess_agents.rl",
    "mess_agents.rl.vec_env",
    "mess_agents.report",
    "mess_agents.evaluation.episode_file",
]
PACKAGES = ("mess_env", "mess_agents")


def parameters(function):
    """As they are written in a `def`, with `...` for a default that is not a plain value."""
    words = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        plain = isinstance(parameter.default, str | int | float | None)
        default = (
            "" if parameter.default is parameter.empty else f"={parameter.default!r}" if plain else "=..."
        )
        words.append(stars + name + default)
    return words


def members(kind):
    """The constructor, and each public member that these packages gave the class."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith(PACKAGES)]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    for name in sorted(names):
        if (name == "__init__" and not dataclasses.is_dataclass(kind)) or not name.startswith(
            ("_", "model_")
        ):
            yield name, getattr(kind, name, None)


def describe(modules):
    """Each dotted name with its parameters, which are empty unless it is a function."""
    found, seen = {}, set()
    for module in map(importlib.import_module, modules):
        own = [n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__]
        for name in getattr(module, "__all__", [name for name in own if not name.startswith("_")]):
            value = found[f"{module.__name__}.{name}"] = getattr(module, name)
            if inspect.isclass(value) and value not in seen:
                seen.add(value)
                found |= {f"{module.__name__}.{name}.{key}": member for key, member in members(value)}
    return {name: parameters(value) if inspect.isfunction(value) else [] for name, value in found.items()}


def flags():
    """Each command with its options."""
    from mess_agents.cli import app

    root = typer.main.get_command(app)
    return {
        name: [
            flag
            for option in command.params
            for flag in option.opts + option.secondary_opts
            if flag[0] == "-"
        ]
        for name, command in {"": root, **root.commands}.items()
    }


def _exists(module):
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError:  # an earlier release
        return None


if __name__ == "__main__":
    modules = list(filter(_exists, MODULES))
    parts = {"names": describe(modules), "flags": flags()}
    lines = {
        part: ",\n".join(f"  {json.dumps(name)}: {json.dumps(words)}" for name, words in found.items())
        for part, found in parts.items()
    }
    print(f'{{"modules": {json.dumps(modules)},')
    print(",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in lines.items()) + "}")
