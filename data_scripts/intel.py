"""Download the Intel Lab readings, verify their checksum, cache them and describe them.

Run it with --help for the options.
"""

from sigbandit.cli import run_alone
from sigbandit.cli.data import get_intel

if __name__ == "__main__":
    run_alone(get_intel)
