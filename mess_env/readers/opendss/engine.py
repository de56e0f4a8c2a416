"""The OpenDSS engine of dss-python, held to defining a circuit.

A script can write reports, start programs and load libraries, so the engine never sees one. It gets commands
that are put together here, from a fixed set of verbs and classes, none of which can do any of that.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Literal

from mess_env.case.errors import CaseError, brief
from mess_env.readers.opendss.syntax import QUOTES, Parameter

BRANCH_CLASSES = ("line", "transformer", "autotrans", "reactor", "capacitor")
ELEMENT_CLASSES = (*BRANCH_CLASSES, "vsource", "load")
_CODE_CLASSES = ("linecode", "wiredata", "cndata", "tsdata", "linespacing", "linegeometry", "xfmrcode")
_OPTIONS = (
    "defaultbasefrequency",
    "basefrequency",
    "earthmodel",
    "loadmult",
    "allocationfactors",
    "cfactors",
)
# These name objects of classes that the engine is not given.
_CURVES = {"yearly", "daily", "duty", "growth", "spectrum", "cvrcurve", "rcurve", "lcurve"}
# The engine sizes its matrices by these.
_COUNTS = {"phases", "nphases", "nconds", "windings", "numsteps", "seasons"}
_LARGEST_COUNT = 24

Verb = Literal["new", "edit", "batchedit", "open", "close", "enable", "disable"]


class Refused(Exception):
    """A command cannot be carried out. The caller knows where it was written."""


class Engine:
    """One private instance of OpenDSS. `commands`, `options` and `classes` are its words, in its order."""

    def __init__(self, context: Any, error: type[Exception]) -> None:
        self._context, self._error = context, error
        executive = context.Executive
        self.commands = [executive.Command(i + 1).lower() for i in range(executive.NumCommands)]
        self.options = [executive.Option(i + 1).lower() for i in range(executive.NumOptions)]
        self.classes = [name.lower() for name in context.Classes]
        self._run("new circuit.blank")
        self.properties = {kind: self._property_names(kind) for kind in (*ELEMENT_CLASSES, *_CODE_CLASSES)}
        self.clear()

    @property
    def circuit(self) -> Any:
        """dss-python's interface to the circuit."""
        return self._context.ActiveCircuit

    def clear(self) -> None:
        """Forget the circuit and all that was defined with it."""
        self._run("clear")

    def start_circuit(self, properties: Sequence[Parameter]) -> None:
        """Make a circuit, whose source has these properties."""
        self._run(f"new circuit.feeder {_assignments(properties)}")

    def set_option(self, option: str, value: str) -> None:
        """Set an option if it bears on impedances or loads."""
        if option in _OPTIONS:
            self._run(f"set {option}={_quoted(value)}")

    def apply(self, verb: Verb, kind: str, name: str, parameters: Sequence[Parameter] = ()) -> None:
        """Apply a verb to the object `kind.name`, if its class bears on impedances or loads."""
        if kind in self.properties:
            self._run(f"{verb} {_quoted(f'{kind}.{name}')} {_assignments(parameters)}")

    def build_admittances(self) -> None:
        """Have every element's admittance matrix and nodes worked out."""
        self._run("calcvoltagebases")  # `Solution.BuildYMatrix` would crash the process at a bad geometry

    @contextmanager
    def refusals(self) -> Iterator[None]:
        """Turns the engine's errors into `Refused`."""
        try:
            yield
        except self._error as error:
            raise Refused(f"OpenDSS says: {' '.join(str(error.args[-1]).split())[:300]}") from None

    def _run(self, command: str) -> None:
        with self.refusals():
            self._context.Text.Command = command

    def _property_names(self, kind: str) -> list[str]:
        with suppress(Refused):  # some classes object to being left blank
            self._run(f"new {kind}.blank")
        return [name.lower() for name in self.circuit.ActiveDSSElement.AllPropertyNames]


@contextmanager
def open_engine(source: object) -> Iterator[Engine]:
    """An engine that shares nothing with the user's own. `source` is what messages name."""
    try:
        import dss  # late: an optional dependency
    except ImportError:
        raise CaseError(
            f'{source}: reading OpenDSS needs dss-python; run pip install "mess-restore[opendss]"'
        ) from None
    # A new engine moves to the folder in which dss was imported, unless this process-wide setting is off.
    allowed, dss.DSS.AllowChangeDir = dss.DSS.AllowChangeDir, False
    try:
        engine = Engine(dss.DSS.NewContext(), dss.DSSException)
        try:
            with engine.refusals():
                yield engine
        finally:
            engine.clear()
    except Refused as reason:
        raise CaseError(f"{source}: {reason}") from None
    finally:
        dss.DSS.AllowChangeDir = allowed


def _assignments(parameters: Iterable[Parameter]) -> str:
    words = []
    for name, value in parameters:
        if name in _COUNTS and not (
            re.fullmatch(r"\d{1,9}(\.0*)?", value) and 0 < float(value) <= _LARGEST_COUNT
        ):
            raise Refused(
                f"found {brief(value)} as {name}; it must be a whole number from 1 to {_LARGEST_COUNT}"
            )
        if re.search(r"file\s*=", value, re.IGNORECASE):
            raise Refused(f"{name} is read from a file; write its values in the script")
        if value and name not in _CURVES:
            words.append(f"{name}={_quoted(value)}" if name else _quoted(value))
    return " ".join(words)


def _quoted(value: str) -> str:
    for opening, closing in QUOTES.items():
        if closing not in value:
            return f"{opening}{value}{closing}"
    raise Refused(f"{brief(value)} holds every kind of quote and bracket; remove some")
