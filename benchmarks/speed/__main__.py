"""python -m benchmarks.speed [PART...]: prints a Markdown table. Without a PART it runs them all."""

import os
import sys
import tempfile

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"


def main() -> None:
    from benchmarks.speed import commands, forecasting, logs, models, paths, reading, scaling, signatures, timing

    parts = {
        module.__name__.rpartition(".")[2]: module
        for module in (signatures, models, paths, forecasting, commands, reading, logs, scaling)
    }
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {unknown.pop()!r}; choose from {', '.join(parts)}")
    print(
        timing.machine(),
        "\n\n| what | sigbandit | against | ratio |\n|---|--:|--:|--:|",
    )
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SIGBANDIT_DATA"] = folder
        for name in sys.argv[1:] or parts:
            for row in parts[name].measure():
                print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
