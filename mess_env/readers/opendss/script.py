"""Following an OpenDSS script through its files, and handing its commands to the engine one by one."""

import math
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mess_env.case import limits
from mess_env.case.errors import CaseError, LikelyMistake, brief, choices, warn
from mess_env.readers.opendss.engine import COMMANDS, SOLVING, Engine, Parameter, Refused, completion, quoted
from mess_env.readers.text import decode, exists, find_in, is_folder, normalised, read_bytes, refuse_binary

BRANCH_CLASSES = ("line", "transformer", "autotrans", "reactor", "capacitor")
UNSTATED_AMPS = 400.001  # stands in for OpenDSS's default of 400 A, to tell that from a stated rating
# An error in an object of another class is only a warning.
_NEEDED = {*BRANCH_CLASSES, "circuit", "vsource", "load", "growthshape", "linecode", "xfmrcode"}
_NEEDED |= {"wiredata", "cndata", "tsdata", "linespacing", "linegeometry"}
_SHAPES = ("yearly", "daily", "duty", "cvrcurve")
_SYNONYMS = {"more": "~", "m": "~", "clearall": "clear", "solveall": "solve", "estimate": "allocateloads"}
Words = tuple[Parameter, ...]


class Script:
    """Runs the script at `path` in `engine`, and keeps what the engine does not."""

    def __init__(self, engine: Engine, path: Path, encoding: str | None) -> None:
        self.skipped: set[str] = set()  # commands and modes
        self._engine, self._encoding, self._folder, self._lines = engine, encoding, path.parent, 0
        self._variables: dict[str, str] = {}
        self._open_files: list[Path] = []
        self._clear()
        self._run_file(path)
        if "vsource.source" not in self.places:
            raise CaseError(f"{path}: there is no `New Circuit`; name the feeder's master file")
        beside = find_in(path.parent, *(f"buscoords.{end}" for end in ("dat", "dss", "csv", "txt")))
        if beside and not self.positions:
            self._read_positions(beside)

    def _clear(self) -> None:
        self.places = {"loadshape.default": ""}  # the file and line that define each object
        self.positions: dict[str, tuple[float, float]] = {}  # by bus
        self.left_out: dict[str, list[str]] = defaultdict(list)  # names, by what the model has no place for

    def _code(self, path: Path) -> Iterator[tuple[str, list[Parameter]]]:
        """The place and the words of each line that has any. Published feeders hold stray NUL bytes."""
        refuse_binary(content := read_bytes(path), path)
        text = re.sub("[\0\x1a\ufeff]", "", normalised(decode(content, path, self._encoding)))
        self._lines += max(text.count("\n"), len(text) // 1000, 100)  # opening a file is work too
        if self._lines > limits.LINES:
            raise CaseError(f"{path}: {limits.too_many(self._lines, 'lines in all', limits.LINES)}")
        in_comment = False
        for number, line in enumerate(map(str.strip, text.split("\n")), 1):
            in_comment = in_comment or line.startswith("/*")
            if not in_comment and (words := list(self._engine.parse(re.sub("^~", "~ ", line)))):
                yield f"{path}, line {number}", words
            in_comment = in_comment and "*/" not in line

    def _run_file(self, path: Path) -> None:
        self._open_files.append(path.resolve())
        self._folder = path.parent
        for place, words in self._code(path):
            self._place = place
            print("at", place, file=sys.stderr, flush=True)  # in case the engine crashes
            try:
                self._run(*(Parameter(name, self._substituted(value)) for name, value in words))
            except Refused as reason:
                raise CaseError(f"{place}: {reason}") from None
        self._open_files.pop()

    def _substituted(self, value: str) -> str:
        """With a variable's value in place of its name, as in `@bus.1.2`. The engine sees to arrays."""
        return ".".join(self._variables.get(part.lower(), part) for part in value.split("."))

    def _run(self, first: Parameter, *rest: Parameter) -> None:
        if first.name:  # as in `Line.L1.length=2`
            target, _, name = first.name.rpartition(".")
            return self._edit("edit" if target else "~", target, Parameter(name, first.value), *rest)
        known, argument = self._engine.commands, rest[0].value if rest else ""
        if not (command := completion(first.value, known)):
            raise Refused(f"OpenDSS has no command {brief(first.value)}; {choices(first.value, known)}")
        match command := _SYNONYMS.get(command, command):
            case "~":
                self._edit(command, "", *rest)
            case "new" | "edit" | "batchedit" | "enable" | "disable":
                self._edit(command, argument, *rest[1:])
            case "redirect" | "compile":
                self._redirect(argument, comes_back=command == "redirect")
            case "set" | "cd":
                self._set(*([Parameter("datapath", argument)] if command == "cd" else rest))
            case "setbusxy":
                self._position(*rest)
            case "buscoords" | "latlongcoords":
                self._read_positions(self._locate(argument), swapped=command == "latlongcoords")
            case _ if command in SOLVING:
                self._set(*rest)
                try:
                    self._engine.run(command)
                except Refused as reason:  # loads and impedances need no solution
                    warn(f"{self._place}: {reason}")
            case _ if command in COMMANDS:
                self._engine.run(command, "", rest)
            case _:
                self.skipped.add(command)
        if command == "var":
            self._variables.update(word for word in rest if word.name)
        elif command == "clear":
            self._clear()

    def _set(self, *options: Parameter) -> None:
        for name, value in _in_full(options, self._engine.options):
            if name == "datapath" and is_folder(folder := _find(value, self._folder)):
                self._folder = folder
            elif (name, value[0].lower()) == ("cktmodel", "p") or (name == "mode" and value[0] not in "sS"):
                self.skipped.add(f"{name}={value}".lower())
            self._engine.run("set", "", [(name, value)])

    def _edit(self, command: str, target: str, *properties: Parameter) -> None:
        engine, problems = self._engine, list[str]()
        if "." not in target:  # the class is that of the active object
            target = f"{engine.active.partition('.')[0]}.{target}"
        kind, _, name = target.lower().partition(".")
        if not (kind and (name or command == "~")):
            raise Refused("no object is named; write its class and name, as in Line.L1")
        if kind not in engine.properties:
            raise Refused(f"OpenDSS has no class {brief(kind)}; {choices(kind, engine.properties)}")
        named = list(self._properties(kind, properties, problems))
        key = "vsource.source" if kind == "circuit" else target.lower()
        if command == "new" and key not in self.places:
            self.places[key] = self._place
            named[:0] = [Parameter("normamps", str(UNSTATED_AMPS))] if kind in ("line", "linecode") else []
        try:
            engine.run(command, "" if command == "~" else target, named)
        except Refused as reason:
            if "Duplicate new element" not in str(reason) or kind == "circuit":
                problems.append(str(reason))
            else:
                warn(f"{self._place}: {key} is defined again, which changes the first")
                engine.run("edit", target, named)
        if problems and kind in _NEEDED:
            raise Refused(problems[0])
        if problems:
            warn(f"{self._place}: {problems[0]}")
            self.places.pop(engine.active, None)
        elif command in ("edit", "enable", "disable") and name != "*" and engine.active != target.lower():
            warn(f"{self._place}: {target} is not defined, so OpenDSS ignores this line", LikelyMistake)

    def _properties(self, kind: str, words: Words, problems: list[str]) -> Iterator[Parameter]:
        """Under their full names, with their files found, and without the shapes that are missing."""
        known = self._engine.properties[kind]
        for name, value in _in_full(words, known):
            inner = list(self._engine.parse(value)) if "=" in value else []
            file, *options = inner or [Parameter("", value)]
            if name not in known:
                problems.append(f"OpenDSS has no {kind} property {brief(name)}; {choices(name, known)}")
            elif name in _SHAPES and f"loadshape.{value.lower()}" not in self.places:
                self.left_out["load shapes that are missing or faulty"].append(value)
            elif not (file.name or name).endswith("file"):
                yield Parameter(name, value)
            elif exists(path := self._locate(file.value)):  # `csvfile=a.csv`, or `mult=(file=a.csv col=2)`
                inner = [file._replace(value=str(path.absolute())), *options]
                yield Parameter(name, " ".join(f"{n}={quoted(v)}" if n else v for n, v in inner))
            else:
                problems.append(f"there is no file {brief(file.value)} in {self._folder}")

    def _locate(self, name: str) -> Path:
        folders = (self._folder, self._open_files[-1].parent)
        found = [_find(name + suffix, folder) for folder in folders for suffix in ("", ".dss")]
        return next((path for path in found if exists(path) and path.is_file()), found[0])

    def _redirect(self, name: str, comes_back: bool) -> None:
        path, folder = self._locate(name), self._folder
        if not exists(path):
            raise Refused(f"there is no file {brief(name)} in {folder}")
        if path.resolve() in self._open_files:
            raise Refused(f"{name} leads back to this file; scripts cannot redirect in a circle")
        if len(self._open_files) >= limits.NESTING:
            raise Refused(f"files are nested more than {limits.NESTING} levels deep")
        self._run_file(path)
        self._folder = folder if comes_back else path.parent

    def _read_positions(self, path: Path, swapped: bool = False) -> None:
        """The engine would keep only those of the buses that it knows by then."""
        try:
            for _, words in self._code(path):
                self._position(*(words[:1] + words[2:0:-1] if swapped else words))
        except CaseError as error:
            warn(f"{error}; the buses have no coordinates")

    def _position(self, *words: Parameter) -> None:
        with suppress(ValueError):  # a heading
            x, y = (float(word.value) for word in words[1:3])
            if math.isfinite(x + y):
                self.positions[words[0].value.lower()] = (x, y)


def _in_full(words: Words, known: list[str]) -> Iterator[Parameter]:
    """A value without a name belongs to the name after the one before it. Unknown words stay as they are."""
    position = -1
    for name, value in words:
        full = completion(name, known) if name else next(iter(known[position + 1 :]), None)
        position = known.index(full) if full else len(known)
        yield Parameter(full or name or value, value)


def _find(name: str, folder: Path) -> Path:
    """The path that Windows would follow from `folder`: in any letter case, with either slash."""
    for step in Path(name.replace("\\", "/")).parts:
        is_misspelt = is_folder(folder) and not exists(folder / step)
        folder = (is_misspelt and find_in(folder, step)) or folder / step
    return folder
