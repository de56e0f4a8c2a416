"""Feeders from OpenDSS scripts. docs/opendss.md says what is read, and what the balanced model loses."""

from mess_env.case.fields import Fields
from mess_env.readers.opendss.circuit import read_circuit
from mess_env.readers.opendss.engine import open_engine
from mess_env.readers.opendss.reduction import reduce_circuit
from mess_env.readers.opendss.script import Script
from mess_env.readers.source import Source


def read_opendss(source: Source) -> Fields:
    """The fields of the `Network` that the script defines."""
    with open_engine(source) as engine:
        circuit = read_circuit(engine, Script(engine, source))
    return reduce_circuit(circuit, source)
