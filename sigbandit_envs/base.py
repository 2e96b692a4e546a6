"""The base of every environment: it plays the rounds and counts the regret."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any, NamedTuple, Self

import gymnasium as gym
import numpy as np

from sigbandit_envs import checks
from sigbandit_envs.arguments import choices, show_all_arguments, signature_of
from sigbandit_envs.errors import DataError, ReplayWarning
from sigbandit_envs.splits import SPLITS, InTimeOrder, Rows, Simulated, Split

Round = tuple[np.ndarray, np.ndarray]  # the window, and every action's noise-free reward

SIMULATED = "simulated"  # the `data_description` of a task that draws new data at each reset
EXACT_ROLES = frozenset({"time", "count", "static"})  # scaling such a channel takes its meaning away
REPLAYED = (
    "split={split!r} is for one pass, and a reset without a seed now plays its data again. A learner that is "
    "trained and scored on it has seen the answers. Train on split='train', and score on split='test'"
)


class Batch(NamedTuple):
    """A round of each of several copies, in new arrays whose first axis is the copy."""

    windows: np.ndarray  # float32
    rewards: np.ndarray  # float64
    details: dict[str, np.ndarray]


_identity = lru_cache(maxsize=4)(np.eye)


def windows_at(values: np.ndarray, points: int, firsts: np.ndarray) -> np.ndarray:
    """The float32 windows of (rows, channels) `values` that start at the rows `firsts`."""
    if not values.flags.c_contiguous:
        return values[firsts[:, None] + np.arange(points)].astype(np.float32, order="C")
    # Each window is one run of memory, which is copied several times as fast as its rows one by one.
    channels = values.shape[1]
    shape = len(values) - points + 1, points * channels
    strides = channels * values.itemsize, values.itemsize
    every = np.ndarray(shape, values.dtype, values, strides=strides)
    return every[firsts].astype(np.float32, copy=False).reshape(len(firsts), points, -1)


class WindowBandit(gym.Env[np.ndarray, Any], ABC):
    """One episode is one run of the bandit. A task implements `_begin` and `_round`.

    Each observation is a new array. Neither it nor the bounds of its space depend on later data. A bad action raises
    `ValueError`, and a step after the end `ResetNeeded`; neither changes the episode. `reset` takes no `options`.
    In a subclass of your own, set `data_description`: to "simulated" for a simulator.

    Arguments of every environment:
        split: for one online pass, "eval", "tune", or "all" for every round in the data. For learners that play many
            episodes, "train" and "test", which share no data whatever the seeds.
        train_share: the share of the rounds, or of the subjects, that "train" takes from the start of the data.
        train_horizon: the most consecutive rounds in a "train" episode on data in time order. A reset draws its start.
        task_seed: in "train" and "test", it draws what a policy must learn, such as slopes, in place of a reset's seed.
        noise_std: standard deviation of Gaussian noise on the reward, one draw per round.
        render_mode: None or "rgb_array".
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 4}  # noqa: RUF012

    horizon: int
    action_features: np.ndarray | None = None  # (K, n)
    channel_roles: tuple[str, ...] | None = None  # docs/series.md and docs/irregular.md list the roles
    windows_depend_on_actions = False  # then `hidden_window()` gives what the next one would be whatever the actions
    data_description = "not stated"
    is_simulated = False  # for simulated data whose description says more than `SIMULATED`
    unit = ""
    regret_unit = ""
    time_unit = ""  # of rounds' times that are numbers, such as "seconds"
    point_spacing: tuple[float, str] = (1, "points")  # how far apart a window's points are, and in which unit
    action_order: tuple[str, ...] = ()  # the actions' names from the top of a chart down, if the field has an order
    is_classification = False
    reward_delay = 0  # rounds by which a reward must be held back, because it shows data beyond the next window
    view = "lines"  # how `render` draws a window: "lines", "apart" (a lane each), "scaled", "plane" or "screen"
    split_kind: type[Split] = InTimeOrder  # how "train" and "test" are kept apart
    divided_in_time: bool | None = None  # overrides `split_kind`: True for `InTimeOrder`, False for `Simulated`

    _first_round = 0  # of the episode, within its split
    _last_reward = 0.0
    _made_split: Split | None = None
    _has_stepped = False
    _is_replaying = False  # until the first step of an episode that repeats data by accident
    _has_warned_of_replay = False
    _own_doc = __doc__

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        show_all_arguments(cls)

    def __new__(cls, *_: Any, **arguments: Any) -> Self:
        # Checked before any data is read. A user's subclass may take more than its signature shows.
        known = signature_of(cls).parameters if cls.__module__.startswith(f"{__package__}.") else arguments
        for name in arguments:
            if name not in known:
                raise TypeError(f"{cls.__name__} has no argument {choices(name, known)}")
        return super().__new__(cls)

    def __init__(
        self,
        points: int,
        channel_names: Sequence[str],
        action_names: Sequence[str],
        bounds: tuple[float, float],
        *,
        split: str = "eval",
        train_share: float = 0.7,
        train_horizon: int = 256,
        task_seed: int = 0,
        noise_std: float = 0.0,
        render_mode: str | None = None,
    ) -> None:
        if split not in SPLITS:
            raise ValueError(f"split must be one of {SPLITS}, not {split!r}")
        if render_mode not in (None, "rgb_array"):
            raise ValueError(f"render_mode must be None or 'rgb_array', not {render_mode!r}")
        checks.window_size(points, len(channel_names))
        self.split = split
        self.train_share = checks.share("train_share", train_share)
        self.train_horizon = checks.whole_number("train_horizon", train_horizon)
        self.task_seed = checks.whole_number("task_seed", task_seed, minimum=0)
        self.noise_std = checks.real_number("noise_std", noise_std, minimum=0)
        self.render_mode = render_mode
        self.channel_names = tuple(channel_names)
        self.action_names = tuple(action_names)
        self.data_checksums: dict[str, str] = {}
        self.observation_space = gym.spaces.Box(*bounds, (points, len(channel_names)), np.float32)
        self.action_space = gym.spaces.Discrete(len(action_names))
        self._played: int | None = None
        self._shown: tuple[np.ndarray, int | None, int | None] | None = None  # window, chosen and best action

    @abstractmethod
    def _begin(self, rng: np.random.Generator) -> None:
        """Draw what is fixed for an episode. A simulator draws its paths from `self._split_rng(rng)`.

        `rng` is the same in "tune" and "eval" for one seed. In "train" and "test" it comes from `task_seed`.
        """

    @abstractmethod
    def _round(self, index: int) -> Round:
        """The round at `index`. Called once per round, in order."""

    def _details(self, index: int) -> dict[str, Any]:
        """What the task adds to the `info` of a round."""
        return {}

    def _split_timeline(self) -> dict[str, np.ndarray]:
        """For a task in time order, the `time` at each index of `_round`, and any `demand` or `series`."""
        return {}

    def played_timeline(self) -> dict[str, np.ndarray]:
        """`_split_timeline` for the rounds that this episode has played so far. For results, and not for agents."""
        played = slice(self._first_round, self._first_round + (self._played or 0))
        return {name: values[played].copy() for name, values in self._split_timeline().items()}

    @property
    def _has_batches(self) -> bool:
        """Whether `_batches` works, so that `make_vec` can step all copies at once."""
        return type(self)._batch is not WindowBandit._batch

    def _batch(self, indices: np.ndarray) -> Batch:
        """`_round` and `_details` at many indices. Only for tasks whose rounds are the same in every episode."""
        raise NotImplementedError

    def _batches(self, copies: Sequence[Self]) -> Iterator[Batch]:
        """The rounds of the episodes that `copies` have begun. The last comes twice, as the last step repeats it."""
        firsts = np.array([copy._first_round for copy in copies])
        for played in chain(range(self.horizon), [self.horizon - 1]):
            yield self._batch(firsts + played)

    def blank_info(self) -> dict[str, Any]:
        """The keys of a step's `info`, with zeros of their types and shapes."""
        return {"regret": 0.0, "optimal_action": 0, "expected_rewards": np.zeros(len(self.action_names))}

    @property
    def draws_new_data(self) -> bool:
        """Whether each reset simulates other data, so that a learner can play any split many times."""
        return self.data_description == SIMULATED or isinstance(self._split, Simulated)

    @property
    def _split(self) -> Any:
        """The `Split`, made anew if `split_kind` has changed. So a task may set that at any point of its `__init__`."""
        kind = self.split_kind
        if self.divided_in_time is not None:
            kind = InTimeOrder if self.divided_in_time else Simulated
        if type(self._made_split) is not kind:
            self._made_split = kind(self.split, self.train_share, self.train_horizon, self.task_seed)
        return self._made_split

    def _split_of(
        self, rounds: np.ndarray, n_tune: int, n_eval: int | None = None, *, rows: Rows | None = None
    ) -> np.ndarray:
        """The `rounds` that belong to this split. "train" and "test" are divided so that they share no `rows`."""
        return self._split.select(rounds, n_tune, n_eval, rows)

    def _set_horizon(self, rounds: int, data_has: str, advice: str = "") -> None:
        """Record that the split has `rounds` rounds. The texts are for the error if it has none."""
        if not rounds:
            if not self._split.is_one_pass:
                advice = "Test rounds may share no row with training rounds, so change train_share or give more data"
            raise DataError(f"the {self.split} split has no rounds: {data_has}. {advice}")
        self.horizon = self._split.horizon_for(rounds)

    def _only(self, action: int) -> np.ndarray:
        """The rewards of a round in which one class is right."""
        return (np.arange(len(self.action_names)) == action).astype(float)

    def _only_each(self, actions: np.ndarray) -> np.ndarray:
        """`_only` for several rounds."""
        return _identity(len(self.action_names)).take(actions, axis=0)

    def _split_rng(self, rng: np.random.Generator) -> np.random.Generator:
        """A generator that follows the reset's seed, and whose draws are independent in each split."""
        return np.random.default_rng(self._split.own_seed(rng, self.np_random))

    def _data_rng(self, rng: np.random.Generator) -> np.random.Generator:
        """A generator for simulated data. "tune" and "eval" share that data; "train" and "test" draw their own."""
        return rng if self._split.is_one_pass else self._split_rng(rng)

    @cached_property
    def _noise_rng(self) -> np.random.Generator:
        """Made only when it is needed, since that takes as long as the rest of a reset."""
        return np.random.default_rng(self._noise_seed)

    def _begin_episode(self, seed: int | None) -> None:
        super().reset(seed=seed)
        self._noise_seed = self._split.own_seed(self.np_random, self.np_random)
        self.__dict__.pop("_noise_rng", None)
        self._first_round = self._split.begin(self)
        self._is_replaying = seed is None and self._has_stepped and self.split in ("eval", "all")

    def _note_step(self) -> None:
        """RL libraries reset without a seed. The warning waits for a step, since they also reset after one pass."""
        self._has_stepped = True
        if self._is_replaying and not (self._has_warned_of_replay or self.draws_new_data):
            self._has_warned_of_replay = True
            warnings.warn(REPLAYED.format(split=self.split), ReplayWarning, stacklevel=3)
        self._is_replaying = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode, which `seed` fixes, and return its first window."""
        if options and type(self).reset is WindowBandit.reset:  # a subclass's own reset may have used them
            raise ValueError(f"reset takes no options, and got {options!r}; pass such arguments to gym.make")
        self._begin_episode(seed)
        self._window, self._rewards = self._round(self._first_round)
        self._played = 0
        self._shown = (self._window, None, None)
        return self._observation(), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play a round. `info` has its `regret`, `optimal_action` and `expected_rewards`."""
        if self._played is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        if self._played == self.horizon:
            raise gym.error.ResetNeeded(f"the episode ended after {self.horizon} rounds; call reset()")
        action = checks.action(action, len(self.action_names))
        self._note_step()
        rewards = self._rewards
        best = int(rewards.argmax())
        reward = float(rewards[action])
        info = {
            "regret": float(rewards[best]) - reward,
            "optimal_action": best,
            "expected_rewards": rewards.copy(),
            **self._details(self._first_round + self._played),
        }
        if self.noise_std:
            reward += self.noise_std * self._noise_rng.standard_normal()
        self._shown = (self._window, action, best)
        self._last_reward = reward
        self._played += 1
        truncated = self._played == self.horizon
        if not truncated:  # the last step repeats its window: no later data belongs to this split
            self._window, self._rewards = self._round(self._first_round + self._played)
        return self._observation(), reward, False, truncated, info

    def render(self) -> Any:
        """The window just played with the chosen and the best action; after a reset, the first window."""
        if self.render_mode is None:
            return None
        if self._shown is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        from sigbandit_envs.rendering import painter_for

        window, chosen, best = self._shown
        caption = "no action yet"
        if chosen is not None and best is not None:
            caption = (
                f"round {self._played} of {self.horizon}    reward {self._last_reward:.3g}\n"
                f"chosen: {self.action_names[chosen]}    best: {self.action_names[best]}"
            )
        painter = painter_for(
            self.view, len(window), self.channel_names, self.unit, self.data_description, self.point_spacing
        )
        return painter.paint(window, caption)

    def _observation(self) -> np.ndarray:
        return np.array(self._window, dtype=np.float32, order="C")
