"""What importing the agents loads."""

import subprocess
import sys


def test_scipys_blas_is_loaded_for_the_thread_limit_and_what_only_forecasts_need_is_not():
    code = "import sys, sigbandit_agents; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"scipy.linalg", "scipy.special", "scipy.ndimage"}.intersection(loaded) == {"scipy.linalg"}
