import threading

import gymnasium
import numpy as np
import pytest
import train_scheduler
from gymnasium.utils.env_checker import check_env

import hoplab


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Scheduling", {"flowgraph": "tree"}),
        ("Scheduling", {"flowgraph": "tree", "set": {"harq.scheme": "hop-by-hop"}}),
        ("LinkAdaptation", {}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker_passes_and_no_thread_is_left(name, options):
    threads = set(threading.enumerate())
    environment = gymnasium.make(f"hoplab/{name}-v0", **options)
    check_env(environment.unwrapped)
    environment.close()
    assert set(threading.enumerate()) <= threads


def by_snr(observation):
    return np.clip((observation[:, 2:] - 2) // 3, 0, 7).astype(int).ravel()


@pytest.mark.parametrize(
    ("name", "flowgraph", "agent"),
    [("Scheduling", "eight-mobiles", lambda seen: seen[:, 1] / 60), ("LinkAdaptation", "pedestrian", by_snr)],
)
@pytest.mark.filterwarnings("ignore")
def test_an_agent_gets_in_a_run_what_it_got_in_its_episode(name, flowgraph, agent):
    environment = gymnasium.make(f"hoplab/{name}-v0", flowgraph=flowgraph, frames=400)
    (observation, _), total, is_over = environment.reset(seed=5), 0, False
    while not is_over:
        observation, reward, _, is_over, info = environment.step(agent(observation))
        total += reward
    keys = {"flow.*.mcs": "auto"} if name == "LinkAdaptation" else {}
    result = hoplab.run(
        flowgraph, frames=400, seed=5, fidelity="burst", set=keys, policy=environment.unwrapped.policy(agent)
    )
    delivered = result.sdus.query("fate == 'delivered'").groupby("flow", sort=False).bytes.sum().to_numpy()
    assert sorted(info["delivered_bytes"][info["delivered_bytes"] > 0]) == sorted(delivered)
    assert total == pytest.approx(np.log1p(delivered / 1e3).sum() if name == "Scheduling" else delivered.sum() / 125)
    with pytest.raises(gymnasium.error.ResetNeeded):
        environment.step(agent(observation))


def test_the_example_learns():
    agent = train_scheduler.train(generations=1, population=12, frames=300)
    assert train_scheduler.episode(agent.weights, 1) > train_scheduler.episode(np.zeros(3), 1) + 5
