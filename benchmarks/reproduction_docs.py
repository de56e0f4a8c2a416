"""Renew the tables and figures of docs/reproduction.md, and the README's animation."""

import argparse
import re
from pathlib import Path

from mess_agents.paper.published import STUDIES, SUB_CASES
from mess_agents.paper.reproduction import Reproduction, reproduce
from mess_agents.paper.tables import ROWS, entry_cells, size_table
from mess_env.files import write_atomically
from mess_env.render import save_gif

DOCS = Path(__file__).parents[1] / "docs"
TABLES = re.compile(r"(?<=<!-- tables -->\n).*(?=<!-- end of tables -->)", re.DOTALL)


def tables(found: Reproduction) -> str:
    """Tables IV and V as one, with the totals and the difference of every figure, and then Table I."""
    head = [f"{STUDIES[case].numeral}-{name[0]}" for case in found.comparisons for name in SUB_CASES.values()]
    columns = [entries for comparison in found.comparisons.values() for entries in comparison.values()]
    rows = [["Case", *head], ["---", *["--:"] * len(head)]]
    for part, name in enumerate(("Paper's total ($)", "Our total ($)")):
        rows.append([name, *(entry_cells("total_cost", column["total_cost"])[part] for column in columns)])
    for key, name in ROWS.items():
        rows.append([name.partition(" (")[0], *(entry_cells(key, column[key])[2] for column in columns)])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows) + "\n" + size_table(found.sizes)


def main() -> None:
    """Reproduce the paper, and renew the tables and pictures of the docs."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("reproduction"), help="as for `reproduce`")
    parser.add_argument("--recompute", action="store_true", help="play the saved episodes again")
    arguments = parser.parse_args()
    found = reproduce(arguments.out, recompute=arguments.recompute, progress=True)
    print(found.tables())

    page = DOCS / "reproduction.md"
    text = TABLES.sub(lambda _: f"\n{tables(found)}\n", page.read_text(encoding="utf-8"))
    write_atomically(page, text, overwrite=True)
    for name in re.findall(r"images/(figure-\d+\.png)", text):
        write_atomically(DOCS / "images" / name, (arguments.out / name).read_bytes(), overwrite=True)

    episode = found.episodes["sioux_falls"]["milp"]
    title = "The MILP agent in the paper's disaster"
    save_gif(episode.case, episode.states, episode.infos, DOCS / "images/episode.gif", True, title=title)


if __name__ == "__main__":
    main()
