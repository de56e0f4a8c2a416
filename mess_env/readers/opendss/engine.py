"""The OpenDSS engine of dss-python, behind a guard.

A script can write files, start programs and load libraries, so the engine never sees its text. `Engine.run`
puts each command together again from full names and quoted values, and only if it can do none of that.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from mess_env.case.errors import brief

SOLVING = {"solve", "calcvoltagebases", "_solvenocontrol", "_solvedirect", "_solvepflow", "_samplecontrols"}
COMMANDS = SOLVING | {
    *("new", "edit", "~", "batchedit", "select", "?", "set", "clear", "reset", "buildy", "makebuslist"),
    *("open", "close", "enable", "disable", "_initsnap", "_docontrolactions", "setkvbase", "setloadandgenkv"),
    *("allocateloads", "capacity", "reconductor", "reduce", "remove", "next", "var"),
}
OPTIONS = {
    *("type", "class", "element", "object", "allowduplicates", "defaultbasefrequency", "basefrequency"),
    *("loadmult", "genmult", "year", "%growth", "allocationfactors", "cfactors", "numallociterations"),
    *("mode", "controlmode", "maxcontroliter", "maxiterations", "tolerance", "algorithm", "voltagebases"),
    *("earthmodel", "reduceoption", "keeplist", "keepload", "zmag", "zonelock"),
}
_WITHHELD = ("debugtrace", "usermodel", "shaftmodel", "dynadll", "memorymapping", "spectrum")  # properties
_ACTIONS = "octnar"  # open, close, trip, normalize, allocate, reduce; the others save files
_COUNTS = {"phases", "nphases", "nconds", "windings", "numsteps", "seasons"}  # these size matrices
_LARGEST_COUNT = 24
_COUNT = re.compile(r"\d{1,9}(\.0*)?")


class Parameter(NamedTuple):
    """One word of a command."""

    name: str  # in lower case; empty if the value is given by its position
    value: str


class Refused(Exception):
    """A command cannot be carried out. The caller knows where it was written."""


class Engine:
    """An instance of OpenDSS. `commands`, `options` and each class's `properties` are its words, in order."""

    def __init__(self) -> None:
        import dss  # late: an optional dependency

        dss.DSS.AllowChangeDir = dss.DSS.AllowDOScmd = dss.DSS.AllowEditor = dss.DSS.AllowForms = False
        self._context, self.error = dss.DSS.NewContext(), dss.DSSException
        self.circuit: Any = self._context.ActiveCircuit
        executive = self._context.Executive
        self.commands = [executive.Command(i + 1).lower() for i in range(executive.NumCommands)]
        self.options = [executive.Option(i + 1).lower() for i in range(executive.NumOptions)]
        self.properties: dict[str, list[str]] = {}
        for kind in ("circuit", *map(str.lower, self._context.Classes)):
            with suppress(Refused):  # some classes object to being left blank
                self.run("new", f"{kind}.blank")
            self.properties[kind] = [name.lower() for name in self.circuit.ActiveDSSElement.AllPropertyNames]
        self._context.Text.Command = "set eventlogdefault=yes"  # in memory; it tells what tripped
        self.run("clear")

    def parse(self, text: str) -> Iterator[Parameter]:
        """The words of a line, up to a comment or an empty value, as OpenDSS takes them."""
        parser = self._context.Parser
        parser.CmdString = text.replace("@", "\1")  # this parser has no variables, and crashes at one
        while (word := (parser.NextParam.lower(), parser.StrValue))[1]:
            yield Parameter(*(part.replace("\1", "@") for part in word))

    def run(self, command: str, target: str = "", parameters: Iterable[tuple[str, str]] = ()) -> None:
        """Run one of `COMMANDS`, without what is unsafe. Options and properties must be named in full."""
        if command not in COMMANDS:
            raise Refused(f"`{command}` is not run")
        words = [quoted(target)] if target else []
        for name, value in parameters:
            if (safe := _safe_value(command, name, value)) is not None:
                words.append(f"{quoted(name)}={quoted(safe)}" if name else quoted(safe))
        try:
            self._context.Text.Command = " ".join([command, *words])
        except self.error as error:
            raise Refused(f"OpenDSS says: {' '.join(str(error.args[-1]).split())[:300]}") from None

    def elements(self, *kinds: str) -> Iterator[tuple[str, Any]]:
        """Each element of these classes, disabled or not, with a name such as `line.l1`."""
        for kind in kinds:
            self.circuit.SetActiveClass(kind)
            for _ in self.circuit.ActiveClass:
                yield self.active, self.circuit.ActiveCktElement

    @property
    def active(self) -> str:
        """The object that `~` continues, as in `line.l1`."""
        with suppress(self.error):
            return str(self.circuit.ActiveDSSElement.Name).lower()
        return ""


def _safe_value(command: str, name: str, value: str) -> str | None:
    """What the engine may be given, if anything. No rule here depends on the class of the object."""
    if command == "set":  # the other modes run for long, and some write files
        return None if name not in OPTIONS else "snapshot" if name == "mode" else value
    if name and any(withheld.startswith(name) for withheld in _WITHHELD):
        return None
    if name and "action".startswith(name):
        return value[0] if value[0].lower() in _ACTIONS else None
    if name in _COUNTS and not (_COUNT.fullmatch(value) and 0 < float(value) <= _LARGEST_COUNT):
        raise Refused(f"found {brief(value)} as {name}; it must be a whole number from 1 to {_LARGEST_COUNT}")
    return value


def completion(word: str, known: Sequence[str]) -> str | None:
    """The known word that OpenDSS takes `word` for: itself, or else the first that starts with it."""
    word = word.lower()
    return word if word in known else next((full for full in known if word and full.startswith(word)), None)


def quoted(value: str) -> str:
    """The value as one word. The engine can read a number twice only if it has no quotes."""
    if re.fullmatch(r"[-+.\d][-+.\deE]*", value):
        return value
    for opening, closing in ('""', "''", "()", "[]", "{}"):
        if closing not in value:
            return f"{opening}{value}{closing}"
    raise Refused(f"{brief(value)} holds every kind of quote and bracket; remove some")
