"""Draw docs/images/architecture.svg from the layers that pyproject.toml enforces."""

import tomllib
from pathlib import Path

from mess_env.files import write_atomically

ROOT = Path(__file__).parents[2]
PICTURE = ROOT / "docs" / "images" / "architecture.svg"
_USERS_CALL = {
    "mess_agents": "cli report evaluation registry rl milp rules team agent",
    "mess_env": "multiagent padded env vector planning render disaster_model loading cities case",
}
_WIDTH, _PACKAGE_WIDTH, _TOP, _ROW = 860, 390, 52, 42  # pixels
_INK, _BLUE, _EDGE = "#1c2733", "#1f4e8c", "#7d8b99"


def drawing() -> str:
    """The picture, as SVG."""
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"][
        "contracts"
    ]
    layers = {item["containers"][0]: item["layers"] for item in contracts if item["type"] == "layers"}
    foot = _TOP + _ROW * max(len(layers[package]) for package in _USERS_CALL) + 4
    left, right = 10, _WIDTH - 10 - _PACKAGE_WIDTH
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {foot + 44}" width="{_WIDTH}" '
        f'font-family="Helvetica, Arial, sans-serif" font-size="14" text-anchor="middle" fill="{_INK}">',
        "<title>The layers of mess_agents and mess_env</title>",
        '<rect width="100%" height="100%" fill="#fff"/>',
        *_package("mess_agents", "acts on the problem", layers["mess_agents"], left, foot, "#fdf1dc"),
        *_package("mess_env", "the problem", layers["mess_env"], right, foot, "#e6eff9"),
        f'<text x="{_WIDTH / 2:g}" y="{foot / 2 - 10:g}">uses</text>',
        f'<path d="M{right - 54} {foot / 2:g}h48m-8 -5l8 5l-8 5" fill="none" stroke="{_INK}"/>',
        _box("What users call", 130, foot + 10, 130, 26, is_called=True),
        _box("Internal", 270, foot + 10, 130, 26, is_called=False),
        f'<text x="570" y="{foot + 28}">A module imports only from the rows below it.</text>',
        "</svg>\n",
    ]
    return "\n".join(parts)


def _package(package: str, job: str, layers: list[str], left: int, foot: int, colour: str) -> list[str]:
    parts = [
        f'<rect x="{left}" y="10" width="{_PACKAGE_WIDTH}" height="{foot - 10}" rx="6" fill="{colour}"/>',
        f'<text x="{left + _PACKAGE_WIDTH / 2:g}" y="36" font-weight="bold">{package}: {job}</text>',
    ]
    down = (foot - 4 - _TOP) / len(layers)
    for row, layer in enumerate(layers):
        names = layer.split(" | ")
        across = (_PACKAGE_WIDTH - 14) / len(names)
        for column, name in enumerate(names):
            box = left + 10 + column * across, _TOP + row * down, across - 6, down - 7
            parts.append(_box(name, *box, is_called=name in _USERS_CALL[package].split()))
    return parts


def _box(name: str, left: float, top: float, width: float, height: float, is_called: bool) -> str:
    paper, ink = (_BLUE, "#fff") if is_called else ("#fff", _INK)
    return (
        f'<rect x="{left:.1f}" y="{top:.1f}" width="{width:.1f}" height="{height:.1f}" rx="6" fill="{paper}" '
        f'stroke="{_EDGE}"/>'
        f'<text x="{left + width / 2:.1f}" y="{top + height / 2 + 5:.1f}" fill="{ink}">{name}</text>'
    )


if __name__ == "__main__":
    write_atomically(PICTURE, drawing(), overwrite=True)
