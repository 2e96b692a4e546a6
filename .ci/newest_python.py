"""Prints the path of the newest Python on the PATH or in pyenv."""

import os
import re
import subprocess
import sys
from pathlib import Path

pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
found = [(sys.version_info.minor, sys.executable)]
for file in (file for folder in folders for file in folder.glob("python3.*")):
    if (name := re.fullmatch(r"python3\.(\d+)", file.name)) and not subprocess.run(
        [file, "-V"], capture_output=True
    ).returncode:
        found.append((int(name[1]), str(file)))
print(max(found)[1])
