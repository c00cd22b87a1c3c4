"""Compiles and runs eigen.cpp, which times the core's own routines beside Eigen's."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import krongp as kg
from common import markdown, publish

CPP = Path(__file__).parent.parent / "cpp"
LAYERS = ["support", "linalg", "kernels", "solvers", "model", "evaluate"]
# eigen.cpp includes these itself.
SWITCHED = ["gemm.cpp", "eigenvectors.cpp", "choose.cpp"]
MARCH = {"baseline": [], "avx2": ["-march=x86-64-v3"], "avx512": ["-march=x86-64-v4"]}
FLAGS = ["-std=c++17", "-O3", "-DNDEBUG", "-ffp-contract=fast", "-fno-math-errno", "-pthread", "-w"]


def output(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def main() -> None:
    eigen = output(sys.executable, CPP / "cmake" / "find_eigen.py").strip()
    sources = [path for layer in LAYERS for path in sorted((CPP / "src" / layer).rglob("*.cpp"))]
    with tempfile.TemporaryDirectory() as folder:
        lines = [f'#include "{path}"\n' for path in sources if path.name not in SWITCHED]
        Path(folder, "core.hpp").write_text("".join(lines))
        families = [path.stem for path in sources if path.parent.name == "families"]
        lines = [f"KRONGP_FAMILY({name.title().replace('_', '')})\n" for name in families]
        Path(folder, "families.inc").write_text("".join(lines))
        includes = [f"-I{path}" for path in (folder, CPP / "src", CPP / "include")]
        program, source = Path(folder, "eigen"), Path(__file__).with_suffix(".cpp")
        flags = [*FLAGS, *MARCH[kg.build_info()["simd"]], *includes, "-isystem", eigen]
        flags.append(f'-DKRONGP_LEVEL="{kg.build_info()["simd"]}"')
        output(os.environ.get("CXX", "c++"), *flags, source, "-o", program)
        rows = [line.split("\t") for line in output(program).splitlines()]
    table = [
        [name, task, 1e6 * float(own), 1e6 * float(theirs), float(theirs) / float(own)]
        for name, task, own, theirs in rows
    ]
    header = ["Routine", "Task", "Ours, us", "Eigen's, us", "Speed-up"]
    publish("performance.md", "eigen", markdown(header, table))


if __name__ == "__main__":
    main()
