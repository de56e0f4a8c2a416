"""Feeders from OpenDSS scripts. docs/opendss.md says what is read, and what the balanced model loses."""

import importlib.util
import os
import pickle
import subprocess
import sys
import warnings

from mess_env.case import limits
from mess_env.case.errors import CaseError, CaseWarning, warn
from mess_env.case.fields import Fields
from mess_env.readers.assumptions import note
from mess_env.readers.opendss.circuit import Circuit, read_circuit
from mess_env.readers.opendss.reduction import reduce_circuit
from mess_env.readers.source import Source


def read_opendss(source: Source) -> Fields:
    """The fields of the `Network` that the script defines."""
    circuit = _in_own_process(source)
    note(source, **circuit.assumptions)
    return reduce_circuit(circuit, source)


def _in_own_process(source: Source) -> Circuit:
    """Some faulty scripts crash the engine, and its settings are shared by all of a process."""
    if not importlib.util.find_spec("dss"):
        raise CaseError(f'{source}: OpenDSS needs dss-python; run pip install "mess-restore[opendss]"')
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", f"from {__name__} import _answer; _answer()"],
            input=pickle.dumps((source.path, source.option("encoding"))),
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            capture_output=True,
            timeout=limits.OPENDSS_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise CaseError(f"{source}: OpenDSS did not finish in {limits.OPENDSS_SECONDS} s") from None
    if not done.stdout:
        last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise CaseError(f"{source}: OpenDSS crashed {last}, as it does if a line has a spacing but no wires")
    circuit, caught = pickle.loads(done.stdout)
    for warning in caught:
        warn(str(warning), type(warning))
    if isinstance(circuit, CaseError):
        raise circuit
    return circuit


def _answer() -> None:
    """The other process's side of `_in_own_process`."""
    with open(os.dup(1), "wb") as answer, warnings.catch_warnings(record=True, action="always") as caught:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # what the engine prints is no part of the answer
        try:
            found: Circuit | CaseError = read_circuit(*pickle.load(sys.stdin.buffer))
        except CaseError as error:
            found = error
        pickle.dump((found, [w.message for w in caught if issubclass(w.category, CaseWarning)]), answer)
