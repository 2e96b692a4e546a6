"""Other libraries' recorders and loops. `make test-libraries` installs the heavy ones, or their tests skip."""

import gymnasium as gym
import numpy as np
import pytest

from helpers import ROOT, episode, script
from sigbandit_envs.wrappers import ArrayInfo, DelayedReward

MAKERS = {
    "plain": lambda: gym.make("OUExtremes-v0", horizon=6),
    "delayed": lambda: DelayedReward(gym.make("NYCNewsvendorSim-v0", end="2019-08-30"), 2),
}


@pytest.fixture(params=MAKERS)
def make(request):
    return MAKERS[request.param]


def test_a_list_of_infos_from_a_vector_of_delayed_environments():
    alone = episode(MAKERS["delayed"]().env, seed=1)
    envs = gym.wrappers.vector.DictInfoToList(gym.vector.SyncVectorEnv([lambda: ArrayInfo(MAKERS["delayed"]())] * 2))
    first, paid = envs.reset(seed=0)[1][1], {}
    for t, expected in enumerate(alone.infos):
        info = envs.step(np.zeros(2, dtype=int))[4][1]
        assert {name: np.shape(value) for name, value in info.items()} == {n: np.shape(v) for n, v in first.items()}
        assert info["regret"] == expected["regret"]
        paid |= {t - int(ago): info["paid"][ago] for ago in np.flatnonzero(info["is_paid"])}
    assert paid == dict(enumerate(alone.rewards))


def test_torchrl_registers_the_info(make):
    envs = pytest.importorskip("torchrl.envs")
    env = envs.GymWrapper(ArrayInfo(make()), categorical_action_encoding=True).auto_register_info_dict()
    envs.check_env_specs(env)
    steps = env.rollout(5)
    chosen = steps["next", "expected_rewards"][range(5), steps["action"]]
    np.testing.assert_allclose(steps["next", "regret"], steps["next", "expected_rewards"].amax(1) - chosen, rtol=1e-5)


def test_minari_records_the_info(make, monkeypatch, tmp_path):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(ArrayInfo(make()), record_infos=True)
    episode(env)
    with pytest.warns(UserWarning):  # of absent authors and links
        (recorded,) = env.create_dataset("sigbandit/test-v0").iterate_episodes()
    assert recorded.infos["regret"][1:].tolist() == [info["regret"] for info in episode(make()).infos]


def test_the_torchrl_example():
    pytest.importorskip("torchrl")
    printed = script(
        f"import runpy; runpy.run_path({str(ROOT / 'examples/torchrl_own_loop.py')!r}, run_name='__main__')"
    )
    regrets = dict(line.split() for line in printed.stdout.splitlines()[-3:])
    assert float(regrets["torchrl"]) < 0.5 * float(regrets["random"])


def test_the_tianshou_example():
    pytest.importorskip("tianshou")
    path = str(ROOT / "examples/tianshou_own_loop.py")
    printed = script(f"import runpy; runpy.run_path({path!r}, run_name='__main__')").stdout
    regrets = {line.split()[0]: float(line.split()[-1]) for line in printed.splitlines()[-3:]}
    assert regrets["dqn"] < 0.2 * regrets["random"]
