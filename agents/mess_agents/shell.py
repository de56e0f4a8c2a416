"""Writing commands that the user can paste into their own shell."""

import re
import shlex
import sys


def quote(word: str) -> str:
    """`word` as one argument. Windows' cmd.exe knows only double quotes, which no path there can contain."""
    if sys.platform == "win32":
        return word if re.fullmatch(r"[\w.:/\\-]+", word) else f'"{word}"'
    return shlex.quote(word)
