import json
import tomllib

from plhpc.sweeps.ordered_toml import toml_in_order


def test_toml_keeps_the_order_of_tables_among_values():
    inner = {'a "b".c': {"x": [1, {"y": "é\n"}], "none": {}}, "z": 1e-9, "last": {}}
    table = {"first": inner, "on": True, "model": {"outcomes": inner}, "end": {"one": 1}}
    assert json.dumps(tomllib.loads(toml_in_order(table))) == json.dumps(table)
