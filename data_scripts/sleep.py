"""Download nights of Sleep-EDF, check that they are whole, cache them and describe them.

Run it with --help for the options.
"""

from sigbandit.cli import run_alone
from sigbandit.cli.data import get_sleep

if __name__ == "__main__":
    run_alone(get_sleep)
