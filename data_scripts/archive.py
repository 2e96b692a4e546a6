"""Download sets of the UCR and UEA archives, verify their checksums, cache them and describe them.

Run it with --help for the options.
"""

from sigbandit.cli import run_alone
from sigbandit.cli.data import get_archive

if __name__ == "__main__":
    run_alone(get_archive)
