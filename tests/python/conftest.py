import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent.parent
sys.path.append(str(ROOT / "examples"))


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command():
    """Runs the native program, which has no Python in it."""

    def call(*words, status=0):
        done = subprocess.run([os.environ["HOPLAB"], *map(str, words)], capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stderr if status else json.loads(done.stdout) if "--json" in words else done.stdout

    return call


@pytest.fixture
def loopback():
    try:
        with socket.create_server(("127.0.0.1", 0)) as server:
            socket.create_connection(server.getsockname()).close()
    except OSError:
        assert "HOPLAB_REQUIRE_NAMESPACES" not in os.environ
        pytest.skip("SKIPPED: needs a loopback interface, and so root")


def events(folder):
    logs = {path.name: path.read_text() for path in Path(folder).glob("*.events.jsonl")}
    assert sum(map(len, logs.values())) > 10_000
    return logs
