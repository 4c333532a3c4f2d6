import gc
import html
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, events
from ideas import RoundRobin

import hoplab

CHAIN = {
    "station": [{"name": "bs", "role": "bs"}, {"name": "my phone", "role": "ms", "parent": "bs"}],
    "link": [{"between": ("bs", "my phone"), "snr_db": np.float32(20), "burst_error_rate": 0.25}],
    "flow": [{"from": "bs", "to": "my phone", "burst_bytes": np.int64(60)}],
}


@pytest.mark.parametrize("fidelity", ["burst", "iq"])
def test_a_run_gives_the_commands_figures_and_events(command, fidelity):
    keys = ["--set", "harq.scheme=end-to-end", "--set", "phy.fft=512", "--fidelity", fidelity]
    theirs = command("run", "three-hops", "--frames", 150, "--seed", 7, *keys, "--out", "theirs", "--json")
    keys = {"harq.scheme": "end-to-end", "phy.fft": 512}
    ours = hoplab.run("three-hops", frames=150, seed=7, fidelity=fidelity, set=keys)
    assert ours.summary["flows"] == theirs["flows"] and ours.summary["hops"] == theirs["hops"]
    assert events(ours.folder) == events("theirs")
    assert hoplab.open("theirs").events.equals(ours.events)


def test_the_tables_agree_with_the_summary_and_go_with_the_result():
    result = hoplab.run(CHAIN, frames=1000, fidelity="burst")
    [flow] = result.summary["flows"]
    assert (result.sdus.fate == "delivered").sum() == flow["sdus"]["delivered"] > 500
    assert (result.events.kind == "deliver").sum() == flow["delivered"]
    assert abs((result.bursts.outcome == "failed").mean() - 0.25) < 0.03
    assert result.events.time_us.is_monotonic_increasing
    assert "<svg" not in result._repr_html_() and "<svg" in html.unescape(result._repr_html_())
    folder = result.folder
    del result
    gc.collect()
    assert not folder.exists()
    with pytest.raises(hoplab.InputError, match="did not keep its sdus"):
        _ = hoplab.run(CHAIN, frames=100, fidelity="burst", keep=()).sdus


def test_bad_input_has_the_commands_message(command):
    for flowgraph, keys in [("three-hopz", {}), ("three-hops", {"link.9.snr_db": 3}), ("tree", {"harq.channels": 0})]:
        said = command("run", flowgraph, *(f"--set={key}={value}" for key, value in keys.items()), status=2)
        with pytest.raises(hoplab.InputError) as error:
            hoplab.run(flowgraph, set=keys)
        assert isinstance(error.value, ValueError) and said == f"error: {error.value}\n"
    for arguments in [
        {"frames": 0},
        {"frames": 1.5},
        {"seed": -1},
        {"fidelity": "fast"},
        {"keep": ["all"]},
        {"policy": 3},
    ]:
        with pytest.raises(hoplab.InputError, match=next(iter(arguments))):
            hoplab.run("tree", **arguments)
    Path("empty").mkdir()
    for path in ["empty", "nothing.h5"]:
        with pytest.raises(hoplab.InputError, match=path):
            hoplab.open(path)


def test_a_fault_in_a_dict_is_named_by_its_place():
    with pytest.raises(hoplab.InputError, match=r"^flowgraph\['station'\]\[1\]\['name'\]: `name` becomes a file name"):
        hoplab.run(CHAIN | {"station": [CHAIN["station"][0], {"role": "ms", "name": "a/b"}]})
    with pytest.warns(UserWarning, match=r"^flowgraph\['harq'\]\['timing'\]: .*no effect"):
        hoplab.run(CHAIN | {"harq": {"timing": "partial"}}, frames=100, fidelity="burst")


def test_doubts_are_warnings_and_results_are_not_overwritten():
    with pytest.warns(UserWarning, match="has no effect"):
        hoplab.run("three-hops", frames=300, fidelity="burst", set={"harq.timing": "asynchronous"}, out="kept")
    with pytest.raises(hoplab.InputError, match="force"):
        hoplab.run("three-hops", frames=300, fidelity="burst", out="kept")


@pytest.mark.parametrize(
    "call",
    [
        "run('paper', frames=10**9, fidelity='burst', keep=())",
        "run('single-hop', frames=10**9, keep=())",
        "sweep('paper', vary={'harq.channels': [4, 5, 6]}, frames=10**9, fidelity='burst')",
    ],
)
def test_ctrl_c_interrupts_and_progress_is_shown(call):
    script, environment = f"import hoplab; hoplab.{call}", os.environ | {"TMPDIR": os.getcwd()}
    child = subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE, env=environment)
    if call.startswith("run"):
        assert b"frames" in os.read(child.stderr.fileno(), 1000)
    else:
        while not list(Path().glob("hoplab-*/*.toml")):
            assert child.poll() is None
    child.send_signal(signal.SIGINT)
    assert b"KeyboardInterrupt" in child.communicate()[1]


def test_a_run_frees_the_interpreters_lock():
    # With the lock held, this thread could not see the run's folder until its summary is written.
    options = {"frames": 10_000, "fidelity": "burst", "keep": (), "out": "out"}
    worker = threading.Thread(target=hoplab.run, args=["paper"], kwargs=options)
    worker.start()
    was_unfinished = False
    while worker.is_alive():
        was_unfinished |= bool(list(Path("out").glob("*.toml"))) and not Path("out/summary.json").exists()
    assert was_unfinished


def test_the_package_is_the_four_programs_too():
    for name, words in [("hoplab", "IEEE 802.16j"), ("bs", "MR-BS"), ("rs", "one relay"), ("ms", "one mobile")]:
        script = [sys.executable, "-c", f"import _hoplab; _hoplab.{name}()"]
        assert words in subprocess.run([*script, "--help"], capture_output=True, text=True, check=True).stdout
    script = [sys.executable, "-c", "import _hoplab; _hoplab.hoplab()", "run"]
    assert subprocess.run([*script, "single-hop", "--frames=40"], capture_output=True).returncode == 0
    assert subprocess.run([*script, "nothing"], capture_output=True).returncode == 2


SWEEP = {
    "vary": {"link.*.burst_error_rate": np.array([0.1, 0.3])},
    "points": [{"harq.scheme": "end-to-end"}, {"harq.scheme": "hop-code", "harq.channels": 4}],
    "seeds": 2,
    "frames": 300,
    "fidelity": "burst",
}


def test_a_sweep_gives_the_commands_table(command):
    Path("points.csv").write_text("harq.scheme,harq.channels\nend-to-end,\nhop-code,4\n")
    options = ["--vary", "link.*.burst_error_rate=0.1,0.3", "--seeds", 2, "--frames", 300, "--fidelity", "burst"]
    command("sweep", "three-hops", "--points", "points.csv", *options, "--out", "theirs")
    ours = hoplab.sweep("three-hops", **SWEEP)
    assert len(ours) == 8
    pd.testing.assert_frame_equal(ours, hoplab.open("theirs"))
    with ProcessPoolExecutor(2) as pool:
        pd.testing.assert_frame_equal(ours, hoplab.sweep("three-hops", **SWEEP, executor=pool))


def test_a_sweep_with_a_policy_runs_on_a_dask_cluster(loopback):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        client.upload_file(str(ROOT / "examples/ideas.py"))
        theirs = hoplab.sweep("three-hops", **SWEEP, policy=RoundRobin(), executor=client.get_executor())
    pd.testing.assert_frame_equal(theirs, hoplab.sweep("three-hops", **SWEEP))


def test_a_sweep_is_checked_before_it_runs():
    for vary, cause in [
        ({"harq.channels": [4, 99]}, "at harq.channels=99"),
        ({"link.*.snr_db": [1], "link.0.snr_db": [2]}, "overlap"),
        ({"harq.scheme": "hop-code"}, "a list"),
        ({}, "needs `vary`"),
        ({"link.0.snr_db": range(2000), "link.1.snr_db": range(2000)}, "at most"),
    ]:
        with pytest.raises(hoplab.InputError, match=cause):
            hoplab.sweep("three-hops", vary=vary, frames=10**9, fidelity="burst")
