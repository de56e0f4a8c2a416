import json
import math
import pickle

import numpy as np
import pytest

from mess_agents import make_agent
from mess_env.case import CaseError, load_case, parse_overrides
from mess_env.readers.documents import parse_json, read_document

NUMBERS = {"0.50": 0.5, "1e-3": 0.001, "3.0E+4": 30000.0, ".5": 0.5, "2.": 2.0, "0.00001": 1e-5, "+3": 3}
NUMBERS |= {"007": 7, "-0.10": -0.1, "-.inf": -math.inf}


@pytest.mark.parametrize("text", NUMBERS)
def test_a_setting_is_a_number_however_it_is_spelled(text):
    assert parse_overrides([f"a={text}", f"b='{text}'"]) == {"a": NUMBERS[text], "b": text}
    policy = make_agent(lambda observation, gain: gain, "tiny", **parse_overrides([f"gain=[{text}]"]))
    (gain,) = policy.act(np.zeros(1))
    assert gain == NUMBERS[text] and type(gain) is type(NUMBERS[text])


@pytest.mark.parametrize("text", ["1e", "e3", "1.2.3", "1-2", ".", "0x10", "1_000", "12:30", "nan"])
def test_what_only_resembles_a_number_stays_text(text):
    assert parse_overrides([f"a={text}"]) == {"a": text}


@pytest.mark.parametrize("name", ["1.10", "007", "1e3", "+5"])
def test_names_keep_their_spelling_in_files_and_overrides(name, tmp_path):
    (tmp_path / "case.yaml").write_text(f"bus: {name}")
    assert read_document(tmp_path / "case.yaml") == {"bus": name}
    truck = "depot: yard, speed_km_h: 2e1, power_mw: 0.50, capacity_mwh: 1"
    trucks = f"trucks=[{{name: {name}, {truck}}}, {{name: {float(name):g}, {truck}}}]"
    overrides = parse_overrides([f"name={name}", trucks])
    for given in (overrides, pickle.loads(pickle.dumps(overrides))):
        case = load_case("tiny", given)
        assert [case.name, *(truck.name for truck in case.trucks)] == [name, name, f"{float(name):g}"]
        assert type(case.trucks[1].power_mw) is float and case.trucks[1].speed_km_h == 20


@pytest.mark.parametrize("position", [7, 9], ids=["as Python 3.13", "as Python 3.11"])
def test_a_trailing_comma_is_named_wherever_the_parser_points(position, monkeypatch):
    def fail(text, **options):
        raise json.JSONDecodeError("no", text, position)

    monkeypatch.setattr(json, "loads", fail)
    with pytest.raises(CaseError, match="trailing commas"):
        parse_json('{"a": 1,\n}', "a.json")
    with pytest.raises(CaseError, match=r"not JSON: no$"):
        parse_json('{"a": 1, b}', "a.json")
