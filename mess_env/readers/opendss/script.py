"""Following an OpenDSS script through its files, and passing on the commands that define a circuit."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from mess_env.case import limits
from mess_env.case.errors import CaseError, LikelyMistake, brief, choices, warn
from mess_env.readers.opendss import syntax
from mess_env.readers.opendss.engine import ELEMENT_CLASSES, Engine, Refused, Verb
from mess_env.readers.opendss.syntax import Parameter
from mess_env.readers.source import Source
from mess_env.readers.text import find_in, is_folder

# Commands that would change the circuit, and need a solution or write files to do so.
_NOT_APPLIED = {"allocateloads", "estimate", "makeposseq", "reconductor", "reduce", "remove", "rephase"}
_SOURCE = ("vsource", "source")  # what `New Circuit` defines
_SWITCHING: dict[str, Verb] = {"open": "open", "close": "close", "enable": "enable", "disable": "disable"}


class Definition(NamedTuple):
    """What a script says of one object."""

    place: str  # the file and line of its `New`
    properties: dict[str, str]  # the last value of each, as written


class Script:
    """Runs the script of `source` in `engine`, and keeps what the engine is not told.

    Attributes:
        objects: The definitions of each class, by name. Both are in lower case.
        positions: The x and y of each bus that has them.
    """

    def __init__(self, engine: Engine, source: Source) -> None:
        self._engine, self._source = engine, source
        self._variables: dict[str, str] = {}
        self._folder = source.path.parent
        self._open_files: list[Path] = []
        self._lines = 0
        self._clear()
        self._run_file(source.path)
        if not self.objects["vsource"]:
            raise CaseError(f"{source}: there is no `New Circuit`; name the feeder's master file")
        beside = find_in(source.path.parent, *(f"buscoords.{end}" for end in ("dat", "dss", "csv", "txt")))
        if beside and not self.positions:
            self._read_positions(beside)

    def _clear(self) -> None:
        self._engine.clear()
        self.objects: dict[str, dict[str, Definition]] = defaultdict(dict)
        self.positions: dict[str, tuple[float, float]] = {}
        self._active = ("", "")  # the class and name of the object that `~` continues

    def _run_file(self, path: Path) -> None:
        text = self._text(path)
        self._lines += max(text.count("\n"), len(text) // 1000, 100)  # opening a file is work too
        if self._lines > limits.LINES:
            raise CaseError(f"{path}: {limits.too_many(self._lines, 'lines in all', limits.LINES)}")
        self._open_files.append(path.resolve())
        self._folder = path.parent
        for number, line in syntax.code_lines(text):
            place = f"{path}, line {number}"
            try:
                if parameters := [self._substituted(parameter) for parameter in syntax.parameters(line)]:
                    self._run(parameters, place)
            except Refused as reason:
                raise CaseError(f"{place}: {reason}") from None
        self._open_files.pop()

    def _text(self, path: Path) -> str:
        try:
            return self._source.text(path)
        except CaseError as error:
            if self._open_files and str(error).endswith("is empty"):  # exporters write a file for each class
                return ""
            raise

    def _substituted(self, parameter: Parameter) -> Parameter:
        """With the value of a variable, such as `@bus` in `@bus.1.2`, in place of its name."""
        name, dot, rest = parameter.value.partition(".")
        return parameter._replace(value=self._variables.get(name.lower(), name) + dot + rest)

    def _run(self, parameters: list[Parameter], place: str) -> None:
        first, *rest = parameters
        if first.name:  # as in `Line.L1.length=2`
            target, _, name = first.name.rpartition(".")
            self._edit(
                self._target(target) if target else self._active, [Parameter(name, first.value), *rest]
            )
            return
        command = _in_full(first.value, self._engine.commands, "command")
        argument = rest[0].value if rest else ""
        match command:
            case "new":
                self._new(self._target(argument), rest[1:], place)
            case "edit":
                self._edit(self._target(argument), rest[1:])
            case "more" | "m" | "~":
                self._edit(self._active, rest)
            case "select":
                self._active = self._target(argument)
            case "batchedit":
                kind, pattern = self._target(argument)
                self._engine.apply("batchedit", kind, pattern, self._named(kind, rest[1:]))
            case "open" | "close" | "enable" | "disable":
                self._switch(_SWITCHING[command], self._target(argument), rest[1:])
            case "redirect" | "compile":
                self._redirect(argument, comes_back=command == "redirect")
            case "clear" | "clearall":
                self._clear()
            case _:
                self._note(command, rest, place)

    def _note(self, command: str, parameters: list[Parameter], place: str) -> None:
        """Take in a command that defines no object. Those that solve, report or plot are skipped."""
        values = [parameter.value for parameter in parameters]
        if command in ("set", "solve"):
            for name, value in parameters:
                self._set(_completion(name, self._engine.options) or "", value)
        elif command == "var":
            self._variables.update(parameter for parameter in parameters if parameter.name.startswith("@"))
        elif command == "cd" and values:
            self._set("datapath", values[0])
        elif command == "setbusxy":
            self.positions |= {bus: (x, y) for bus, x, y in syntax.coordinates(" ".join(values))}
        elif command in ("buscoords", "latlongcoords") and values:
            if path := self._locate(values[0]):
                self._read_positions(path, swapped=command == "latlongcoords")
            else:
                warn(f"{place}: there is no file {values[0]}, so the buses have no coordinates")
        elif command in _NOT_APPLIED:
            warn(
                f"{place}: `{command}` would change the circuit, and is not applied; "
                "run the script in OpenDSS, and read what `Save Circuit` writes",
                LikelyMistake,
            )

    def _set(self, option: str, value: str) -> None:
        if option != "datapath":
            self._engine.set_option(option, value)
        elif (folder := syntax.locate(value, self._folder)) and is_folder(folder):
            self._folder = folder

    def _target(self, written: str) -> tuple[str, str]:
        """The class and name in `Line.L1`. A name alone is of the class that was used last."""
        kind, dot, name = written.lower().partition(".")
        kind, name = (kind, name) if dot else (self._active[0], kind)
        if not (kind and name):
            raise Refused(f"found {brief(written)}; name an object, as in Line.L1")
        if kind != "circuit" and kind not in self._engine.classes:
            raise Refused(f"OpenDSS has no class {brief(kind)}; {choices(kind, self._engine.classes)}")
        return kind, name

    def _new(self, target: tuple[str, str], parameters: list[Parameter], place: str) -> None:
        kind, name = _SOURCE if target[0] == "circuit" else target
        if kind in ELEMENT_CLASSES and target[0] != "circuit" and not self.objects["vsource"]:
            raise Refused(f"{kind}.{name} comes before any `New Circuit`; name the feeder's master file")
        if name in self.objects[kind]:
            if target[0] == "circuit":
                raise Refused("a second circuit starts; keep one, or put `Clear` before it")
            if kind in ELEMENT_CLASSES:
                warn(f"{place}: {kind}.{name} is defined again, which changes the first as in OpenDSS")
            self._edit(target, parameters)
            return
        if len(self.objects[kind]) >= limits.ELEMENTS:
            raise Refused(limits.too_many(len(self.objects[kind]) + 1, f"`{kind}` objects", limits.ELEMENTS))
        self.objects[kind][name] = Definition(place, {})
        properties = self._record((kind, name), parameters)
        if target[0] == "circuit":
            self._engine.start_circuit(properties)
        else:
            self._engine.apply("new", kind, name, properties)

    def _edit(self, target: tuple[str, str], parameters: list[Parameter]) -> None:
        target = _SOURCE if target[0] == "circuit" else target
        self._engine.apply("edit", *target, self._record(target, parameters))

    def _record(self, target: tuple[str, str], parameters: list[Parameter]) -> list[Parameter]:
        """Note an object's properties, and make it the active one. Returns them under their full names."""
        kind, name = self._active = target
        properties, known = self._named(kind, parameters), self.objects[kind]
        if name not in known and (kind in self._engine.properties or not kind):
            raise Refused(
                f"{kind}.{name} is not defined; {choices(name, known)}" if kind else "no object is defined"
            )
        for key, value in properties if name in known else ():
            original = known.get(value.lower()) if key == "like" else None
            known[name].properties.update(original.properties if original else {key: value})
        return properties

    def _named(self, kind: str, parameters: list[Parameter]) -> list[Parameter]:
        known = self._engine.properties.get(kind)
        if known:
            return list(_with_full_names(parameters, known, kind))
        first = "switchedobj" if kind == "swtcontrol" else "monitoredobj"  # what a control names first
        return [p._replace(name=first) if n == 0 and not p.name else p for n, p in enumerate(parameters)]

    def _switch(self, verb: Verb, target: tuple[str, str], parameters: list[Parameter]) -> None:
        kind, name = target
        for each in list(self.objects[kind]) if name == "*" else [name]:
            if verb in ("enable", "disable"):
                self._edit((kind, each), [Parameter("enabled", str(verb == "enable"))])
            else:
                self._record((kind, each), [])
                self._engine.apply(verb, kind, each, [Parameter("", value) for _, value in parameters])

    def _locate(self, name: str) -> Path | None:
        folders = (self._folder, self._open_files[-1].parent)
        found = (syntax.locate(name + suffix, folder) for folder in folders for suffix in ("", ".dss"))
        return next((path for path in found if path and not is_folder(path)), None)

    def _redirect(self, name: str, comes_back: bool) -> None:
        path, folder = self._locate(name), self._folder
        if path is None:
            raise Refused(f"there is no file {brief(name)} in {folder}")
        if path.resolve() in self._open_files:
            raise Refused(f"{name} leads back to this file; scripts cannot redirect in a circle")
        if len(self._open_files) >= limits.NESTING:
            raise Refused(f"files are nested more than {limits.NESTING} levels deep")
        self._run_file(path)
        self._folder = folder if comes_back else path.parent

    def _read_positions(self, path: Path, swapped: bool = False) -> None:
        try:
            found = syntax.coordinates(self._source.text(path))
        except CaseError as error:
            warn(f"{error}; the buses have no coordinates")
        else:
            self.positions |= {bus: (y, x) if swapped else (x, y) for bus, x, y in found}


def _completion(word: str, known: Sequence[str]) -> str | None:
    """The known word that OpenDSS takes `word` for: itself, or else the first that starts with it."""
    word = word.lower()
    return word if word in known else next((full for full in known if word and full.startswith(word)), None)


def _in_full(word: str, known: Sequence[str], what: str) -> str:
    if full := _completion(word, known):
        return full
    raise Refused(f"OpenDSS has no {what} {brief(word)}; {choices(word, known)}")


def _with_full_names(parameters: Iterable[Parameter], known: list[str], kind: str) -> Iterator[Parameter]:
    """A value without a name is that of the property after the one before it."""
    position = -1
    for name, value in parameters:
        position = known.index(_in_full(name, known, f"{kind} property")) if name else position + 1
        if position == len(known):
            raise Refused(f"{brief(value)} belongs to no property; write NAME=VALUE")
        yield Parameter(known[position], value)
