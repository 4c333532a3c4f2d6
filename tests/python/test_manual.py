import json
import re
import tomllib
from pathlib import Path

import jsonschema
import pytest
from conftest import ROOT


@pytest.fixture
def validator(command):
    schema = json.loads(command("schema"))
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


def test_every_shipped_flowgraph_meets_the_schema_as_written_and_as_resolved(command, validator):
    paths = [*ROOT.glob("flowgraphs/*.toml"), *ROOT.glob("comparison/*.toml")]
    for name in ["coverage-hole", "voice-and-data", "soft-handover", "dedicated-channel", "repair"]:
        command("run", name, "--set=phy.zones=auto", "--frames=1", "--fidelity=burst", "--out", name)
        paths.append(Path(name, "resolved.toml"))
    assert len(paths) > 40
    for path in paths:
        validator.validate(tomllib.loads(path.read_text()))


@pytest.mark.parametrize(
    "change", ["harq.channels=17", "harq.scheme='magic'", "phy.fft=2048", "phy.ftt=512", "phy.zones={up=3}"]
)
def test_the_schema_refuses_what_the_program_does(command, validator, change):
    flowgraph = tomllib.loads((ROOT / "flowgraphs/demo.toml").read_text()) | tomllib.loads(change)
    assert not validator.is_valid(flowgraph)
    command("check", "demo", "--set", change, status=2)


@pytest.mark.filterwarnings("ignore")
def test_the_code_of_the_python_page_runs(capsys):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/how-to/python.md").read_text(), re.DOTALL)
    names = {}
    exec("\n".join(blocks), names)
    assert len(names["table"]) == 6 and names["burst"].data.startswith(bytes(100))
    assert "runs end well" in capsys.readouterr().out
