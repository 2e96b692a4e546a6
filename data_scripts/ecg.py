"""Download records of the MIT-BIH Arrhythmia Database, verify their checksums, cache them and describe them.

Run it with --help for the options.
"""

from sigbandit.cli import run_alone
from sigbandit.cli.data import get_ecg

if __name__ == "__main__":
    run_alone(get_ecg)
