"""Check an EpiQuery export, import it for NYCNewsvendor-v0 and describe it.

Run it with --help for the options.
"""

from sigbandit.cli import run_alone
from sigbandit.cli.data import import_nyc

if __name__ == "__main__":
    run_alone(import_nyc)
