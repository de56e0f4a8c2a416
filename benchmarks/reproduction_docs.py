"""Renew the tables and figures of docs/reproduction.md, and the README's animation."""

import argparse
import re
from pathlib import Path

from mess_agents.paper.reproduction import reproduce
from mess_env.files import write_atomically
from mess_env.render import save_gif

DOCS = Path(__file__).parents[1] / "docs"
TABLES = re.compile(r"(?<=<!-- tables -->\n).*(?=<!-- end of tables -->)", re.DOTALL)


def main() -> None:
    """Reproduce the paper, and renew the tables and pictures of the docs."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("reproduction"), help="as for `reproduce`")
    parser.add_argument("--recompute", action="store_true", help="play the saved episodes again")
    arguments = parser.parse_args()
    found = reproduce(arguments.out, recompute=arguments.recompute, progress=True)
    print(found.tables())

    page = DOCS / "reproduction.md"
    text = TABLES.sub(lambda _: f"\n{found.tables()}\n", page.read_text(encoding="utf-8"))
    write_atomically(page, text, overwrite=True)
    for name in re.findall(r"images/(figure-\d+\.png)", text):
        write_atomically(DOCS / "images" / name, (arguments.out / name).read_bytes(), overwrite=True)

    episode = found.episodes["sioux_falls"]["milp"]
    title = "The MILP agent in the paper's disaster"
    save_gif(episode.case, episode.states, episode.infos, DOCS / "images/episode.gif", True, title=title)


if __name__ == "__main__":
    main()
