"""python -m benchmarks.leaderboard [PART...]: prints Markdown tables. Without a PART it runs them all.

It needs SIGBANDIT_REAL_DATA (see docs/data.md). Trials are kept in results/leaderboard.
"""

import sys
import warnings

from benchmarks.leaderboard.boards import applications, published, simulations, suites, unseen
from benchmarks.leaderboard.changes import changes, false_alarms, many_classes, round_time
from benchmarks.leaderboard.conditions import conditions
from benchmarks.leaderboard.decisions import decisions, forecasters
from benchmarks.leaderboard.irregular import irregular, irregular_round_time, side_information, signatures
from benchmarks.leaderboard.rivals import rivals
from benchmarks.leaderboard.robustness import ablation, hard_cases
from benchmarks.leaderboard.sales import capped_sales, holidays, known_ahead, lumps
from benchmarks.leaderboard.training import training


def main() -> None:
    in_order = (
        *(rivals, unseen, suites, published, conditions, changes, false_alarms, round_time, many_classes, training),
        *(irregular, signatures, side_information, irregular_round_time),
        *(forecasters, decisions, capped_sales, known_ahead, holidays, lumps),
        *(applications, simulations, hard_cases, ablation),
    )
    parts = {part.__name__: part for part in in_order}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {unknown.pop()!r}; choose from {', '.join(parts)}")
    warnings.filterwarnings("ignore", "this folder held")  # each part adds its own run to a group's folder
    for name in sys.argv[1:] or parts:
        print(f"## {name}\n", *(table.markdown() for table in parts[name]()), sep="\n", flush=True)


if __name__ == "__main__":
    main()
