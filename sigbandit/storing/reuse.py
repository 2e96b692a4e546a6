"""Finds the stored trials that may stand for planned ones, and says why the others may not."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from sigbandit.storing import manifests
from sigbandit.storing.identity import Identity, changes
from sigbandit.storing.outcomes import Descriptions, Outcome, listed_trials
from sigbandit.storing.store import Store


@dataclass
class Reuse:
    """The stored trial of each recipe that has one, and how many of each agent's run again, by reason."""

    outcomes: dict[str, Outcome] = field(default_factory=dict)
    again: Counter[tuple[str, str]] = field(default_factory=Counter)

    def lines(self, planned: int) -> Iterator[str]:
        """What the command says of it."""
        yield f"Reused {len(self.outcomes):,} of {planned:,} trials"
        for (agent, reason), count in self.again.items():
            yield f"{count:,} stored trial(s) of {agent} run again: {reason}"


def find_reusable(store: Store, planned: Descriptions, identities: Mapping[str, Identity]) -> Reuse:
    """`planned` lists its trials by their recipes, which are also the keys of `identities`."""
    reuse, stored, shown = Reuse(), store.stored_keys(), store.shown()
    store.read(stored[recipe][0] for recipe in identities if recipe in stored)  # faster together than one by one
    verdicts: dict[tuple[int, str], str | None] = {}
    same = {env: env in shown and manifests.same_episodes(shown[env], about) for env, about in planned.items()}
    for env, agent, trial, recipe in listed_trials(planned):
        identity, reasons = identities[recipe], []
        for key in stored.get(recipe, ()):
            outcome = store.read([key])[key]
            case = id(outcome.record), identity.key
            if case not in verdicts:
                verdicts[case] = next(changes(outcome.record, identity), None)
            if verdicts[case] is None:
                reuse.outcomes[recipe] = outcome
                break
            reasons.append(verdicts[case])
        else:
            earlier = shown.get(env, {}).get("agents", {}).get(agent, {}).get("trials", [])[trial : trial + 1]
            if reasons:
                reuse.again[agent, str(reasons[0])] += 1
            elif earlier and earlier[0].partition("-")[0] != recipe and store.trial_file(earlier[0]).exists():
                reuse.again[agent, _other_recipe(earlier[0], identity, same[env])] += 1
    return reuse


def _other_recipe(earlier: str, identity: Identity, same_episodes: bool) -> str:
    if identity.doubt:
        return f"sigbandit cannot vouch for it: {identity.doubt}"
    if "-" not in earlier:
        return "they are of format version 1, which has no record of what they used"
    if same_episodes:
        return "the agent's code, settings or values changed"
    return "the environment, its data, the seed or the tuning changed"
