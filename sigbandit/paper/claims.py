"""The paper's claims, each beside what this run measured and a verdict that follows from it."""

from typing import NamedTuple

import pandas as pd

from sigbandit.reporting.tables import number

NAMES = {"dissigucb": "DisSigUCB", "dislinucb": "DisLinUCB", "kernelucb": "KernelUCB"}


class Claim(NamedTuple):
    """A row of the page's first table."""

    claim: str
    papers: str
    ours: str
    verdict: str


def verdict(holds: bool | None, data: str | None = None) -> str:
    """`holds` is None if the trials cannot tell. `data` names the data if it is not the paper's."""
    word = {True: "holds", False: "does not hold", None: "undecided within the interval"}[holds]
    return word if data is None else f"not measurable without the paper's data; on {data}: {word}"


def lower_regret(summary: pd.DataFrame, env: str, task: str, figure: int, data: str | None = None) -> Claim:
    """The claim that DisSigUCB has lower regret than the baseline, judged by the paired interval of the mean."""
    rows = summary.set_index(["env", "agent"])
    (rival,) = rows["baseline"].unique()
    ours, theirs = rows.loc[env, "dissigucb"], rows.loc[env, rival]
    holds = True if ours["difference_high"] < 0 else False if ours["difference_low"] > 0 else None
    measured = (
        f"{s} {number(ours[f'{s}_regret'])} against {number(theirs[f'{s}_regret'])}" for s in ("mean", "median")
    )
    judged = verdict(holds, data)
    if holds and ours["median_regret"] > theirs["median_regret"]:
        judged += " on the mean, but not on the median"
    claim = f"{task}: DisSigUCB has lower regret than {NAMES[rival]}"
    return Claim(claim, f"Figure {figure}; no number", "; ".join(measured), judged)
