"""Runs test code in a fresh interpreter."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

PRELUDE = "import numpy as np, krongp as kg\nfrom references.grids import A, B, drawn, smooth\n"


def run(code, prelude=PRELUDE, **environment):
    """What the code prints. It must succeed."""
    paths = os.pathsep.join([str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
    done = subprocess.run(
        [sys.executable, "-c", prelude + textwrap.dedent(code)],
        env=os.environ | {"PYTHONPATH": paths} | environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
