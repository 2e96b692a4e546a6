"""PathUCB: the recommended agent. docs/pathucb.md gives the model and its limits."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Space
from numpy.typing import ArrayLike

from sigbandit_agents import checks, released_state
from sigbandit_agents.base import Agent, Estimates, Explanation
from sigbandit_agents.features.channels import Channels
from sigbandit_agents.features.own import OwnFeatures
from sigbandit_agents.features.views import FURTHER, PathViews, further_views
from sigbandit_agents.models.alarm_cause import AlarmCause, States, likelihoods_of_residuals, likelihoods_of_win
from sigbandit_agents.models.change_detection import Cusum, log_ratio_of_residual, log_ratio_of_win
from sigbandit_agents.models.path_model import PathModel, check_window
from sigbandit_agents.models.persistence import Persistence
from sigbandit_agents.models.prior import COST_VALUES, FURTHER_TERMS, Prior, terms_as_json, terms_from_json
from sigbandit_agents.policies.underplay import underplay
from sigbandit_agents.storage import Arrays

CONSTANTS = ("neglect_bonus", "fair_share", "claim_bonus", "uses_persistence", "alarm_thresholds", "outlasts_outages")
FIRST_ROUNDS = 50  # a model of fewer rounds is too often wrong to test for a change
LEAST_NOISE = 0.05  # assumed by that test, as a share of the rewards' variance


class PathUCB(Agent):
    """Ours, and the recommended one: UCB on a Gaussian process over several feature sets. It needs no tuning.

    The kernels' weights maximise the marginal likelihood, and old rounds are merged, not forgotten. Where rewards are
    wins and losses, a Markov chain also predicts the winning action from the rounds before. When the rewards fall
    far below its predictions, it finds out whether that is an outage, or a change that it must learn.

    Arguments:
        exploration: about how many standard deviations are added to the mean.
        memory: rows that the model keeps, and a quarter more between refits. A round's time grows as its square.

    Attributes:
        alarms: how many changes it has noticed.
        last_alarm: how many rounds it had been given when it noticed the latest of them, or 0.
        outages: how many alarms it has found to be no change.
        own_features: a method that a subclass may define. The numbers that it gives for a window are a further view.
    """

    prior = Prior()
    further_terms = FURTHER_TERMS
    own_features: Callable[[np.ndarray], ArrayLike] | None = None
    neglect_bonus = 0.3  # the size of the bonus for underplayed actions
    fair_share = 0.4  # an action is underplayed below this share of rounds / actions
    claim_bonus = 1.0  # the size of the bonus for classes that have not been seen
    uses_persistence = True
    alarm_thresholds: Sequence[float] | None = (10.0, 25.0)  # for wins and for graded rewards; None: no test
    outlasts_outages = True  # otherwise every alarm is taken for a change
    _is_loaded = False
    _own: OwnFeatures | None = None

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        exploration: float = 0.7,
        memory: int = 384,
        **common: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **common)
        self.exploration = checks.positive_number("exploration", exploration, or_zero=True)
        self.memory = checks.whole_number("memory", memory, minimum=8)
        if not self._is_loaded:  # an earlier release may have saved an agent with a larger window
            check_window(self.observation_shape, self.memory)
        self._build_model()

    def _build_model(self) -> None:
        channels = Channels.of(self.channel_roles, self.observation_shape[-1])
        own = None if self.own_features is None else OwnFeatures(self.observation_shape, channels, self)
        if not self._is_loaded:  # a saved agent has its terms
            self._add_further_terms(further_views(channels, own))
            if not channels.are_all_values:
                self.prior = self.prior._replace(cost_values=COST_VALUES)
        views = PathViews(self.observation_shape, self.prior.views, channels, own)
        self.features = views
        self._own = own
        self.model = PathModel(views, self.n_actions, self.action_features, self.memory, self.prior, self.rng)
        self.persistence = Persistence(self.n_actions) if self.uses_persistence and self.n_actions > 1 else None
        self.detector = Cusum()
        self.alarms = 0
        self.last_alarm = 0
        self.cause = AlarmCause()
        self.outages = 0

    def _add_further_terms(self, further: Collection[str]) -> None:
        for term in self.further_terms:
            if all(view in further or view not in FURTHER for view in term.kernel.views):
                self.prior = self.prior.with_term(term)

    def _scores(self, features: np.ndarray) -> np.ndarray:
        if self.cause.is_open:
            return self._scores_after_alarm(features)
        plays, totals = self.model.remembered.by_action(self.n_actions)
        two_valued = self.model.reward_scale.two_valued
        if self.model.rounds < 2 and not two_valued:  # rewards have no scale yet: try a new action
            return 0.0 - plays
        mean, deviation = self.model.predict(features)
        unseen = self._unseen_class_bonus(plays, totals, mean, deviation) if two_valued else 0
        scores = mean + self.exploration * (deviation + self._underplay_bonus(plays) + unseen)
        if two_valued and self.persistence:
            scores += self.model.reward_scale.span * self.persistence.bonus()
        return scores

    def _scores_after_alarm(self, features: np.ndarray) -> np.ndarray:
        """Play the best action, whose win would show that nothing has changed.

        Once a change is suspected, play the other actions in turn: only a win of one of them can show the change.
        """
        mean, _ = self.model.predict(features)
        if not self.cause.suspects_change:
            return mean
        plays, _ = self.model.aside.by_action(self.n_actions)
        plays[mean.argmax()] = plays.max() + 1  # so that the model's best action comes last
        return -plays

    def _underplay_bonus(self, plays: np.ndarray) -> np.ndarray:
        due = self.fair_share * self.model.age / self.n_actions
        return self.neglect_bonus * self.model.reward_scale.unit * underplay(plays, due)

    def _unseen_class_bonus(
        self, plays: np.ndarray, totals: np.ndarray, mean: np.ndarray, deviation: np.ndarray
    ) -> np.ndarray:
        """A bonus for actions that have rarely won, when no action is likely to win.

        It fades after about K² rounds, in which trying each action would have found every common class.
        """
        scale = self.model.reward_scale
        wins = np.maximum(totals - scale.loss * plays, 0) / scale.span
        shortfall = min(max(scale.loss + scale.span - mean.max(), 0), scale.span)
        fading = 1 + self.model.age / self.n_actions**2
        return self.claim_bonus * shortfall * (deviation / scale.unit) / (1 + wins) ** 2 / fading

    def _estimates(self, features: np.ndarray) -> Estimates:
        return self.model.predict(features)

    def _learn(self, features: np.ndarray, action: int, reward: float) -> None:
        if self.cause.is_open:
            self._learn_after_alarm(features, action, reward)
            return
        scale = self.model.reward_scale
        mean, deviation = self.model.predict(features)
        if scale.two_valued and self.persistence:
            self.persistence.learn(scale.chances(mean), action, bool(scale.is_win(reward)))
        since_change = self._test_for_change(mean[action], deviation[action], reward)
        self.model.learn(features, action, reward)
        if since_change and self.outlasts_outages and self.n_actions > 1:
            self.model.set_aside(since_change)
            self.cause.open()
        elif since_change:
            self.model.restart(since_change)
            self._note_change()

    def _learn_after_alarm(self, features: np.ndarray, action: int, reward: float) -> None:
        self.cause.add(self._likelihoods(features, action, reward))
        self.model.add_aside(features, action, reward)
        if self.cause.is_over:
            self.cause.close()
            self.outages += 1
        elif self.cause.is_change:
            self.cause.close()
            self.model.restart_from_aside()
            self._note_change()

    def _note_change(self) -> None:
        if self.persistence:
            self.persistence = Persistence(self.n_actions)
        self.alarms += 1
        self.last_alarm = self.model.rounds

    def _likelihoods(self, features: np.ndarray, action: int, reward: float) -> States:
        scale = self.model.reward_scale
        mean, deviation = self.model.predict(features)
        if scale.two_valued:
            return likelihoods_of_win(scale.chances(mean), action, bool(scale.is_win(reward)))
        residuals = (reward - mean) / np.hypot(deviation, self._noise_deviation())
        return likelihoods_of_residuals(residuals, action, int(mean.argmin()))

    def _noise_deviation(self) -> float:
        return self.model.reward_scale.unit * max(self.model.process.noise, LEAST_NOISE) ** 0.5

    def _test_for_change(self, mean: float, deviation: float, reward: float) -> int:
        """The number of rounds since a change, if this reward raises the alarm. Otherwise 0."""
        if self.alarm_thresholds is None or self.model.age < FIRST_ROUNDS:
            return 0
        scale = self.model.reward_scale
        win_threshold, graded_threshold = self.alarm_thresholds
        if scale.two_valued:
            # Where wins are rare, the chosen action's estimate is too high, which would look like a change.
            chance = min(scale.chances(mean), self.model.win_rate())
            log_ratio = log_ratio_of_win(chance, bool(scale.is_win(reward)), self.n_actions)
            return self.detector.add(log_ratio, win_threshold)
        spread = math.hypot(deviation, self._noise_deviation())
        return self.detector.add(log_ratio_of_residual((reward - mean) / spread), graded_threshold)

    def _explanation(self, channels: Sequence[str]) -> Explanation:
        """The weight of each kernel in each part of the reward."""
        weights = self.model.process.weights
        parts = ["shared", "own", "near", "far"][: len(weights)]
        return Explanation([str(term.kernel) for term in self.prior.terms], weights.T, parts)

    def _structure(self) -> dict[str, Any]:
        prior = {name: value for name, value in self.prior._asdict().items() if name != "terms"}
        constants = {name: getattr(self, name) for name in CONSTANTS}
        return {"terms": terms_as_json(self.prior.terms), "prior": prior, "constants": constants}

    def _take_structure(self, structure: dict[str, Any] | None) -> None:
        structure = released_state.path_ucb_structure(structure)
        self._is_loaded = True
        self.prior = Prior(terms_from_json(structure["terms"]), **structure["prior"])
        for name in CONSTANTS:
            setattr(self, name, structure["constants"][name])

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "detector" not in state:
            released_state.upgrade_pickled_path_ucb(self)
        elif "cause" not in state:
            released_state.add_alarm_cause(self)

    def _arrays(self) -> Arrays:
        arrays = {
            "alarms": np.array([self.alarms, self.last_alarm]),
            **self.detector.arrays(),
            **self.cause.arrays(),
            "outages": np.array(self.outages),
        }
        if self._own:
            arrays |= self._own.arrays()
        arrays |= self.model.arrays()
        if self.persistence:
            arrays |= self.persistence.arrays()
        return arrays

    def _load_arrays(self, arrays: Arrays) -> None:
        arrays = released_state.path_ucb_arrays(arrays, self._arrays())
        if self._own:
            self._own.check_unchanged(arrays)
        super()._load_arrays(arrays)
        self.model.restore(arrays)
        self.alarms, self.last_alarm = arrays["alarms"].tolist()
        self.outages = int(arrays["outages"])
