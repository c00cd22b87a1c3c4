"""Prints the folder of Eigen's headers in this Python's packages, or nothing if it has none."""

import sys
from pathlib import Path

# Where eigency and cmeel-eigen put them, the newer Eigen first.
PLACES = ("eigency/eigen", "cmeel.prefix/include/eigen3")

folders = (Path(entry, place) for place in PLACES for entry in sys.path)
print(next((folder for folder in folders if (folder / "Eigen" / "Core").is_file()), ""))
