"""Runs the benchmarks and rewrites their tables in docs/. Needs Linux.

python bench/run.py [part ...], where the parts are those at the end of this file.
"""

import os
import platform
import re
import sys
from pathlib import Path

import numpy as np
import scipy
from threadpoolctl import threadpool_info

import correctness
import eigen
import ensembles
import kernels
import krongp as kg
import noise
import paper_quadrature
import rasters
import samplers
import scaling
import series
from common import in_fresh_process, publish


def machine(rate: float) -> str:
    cpu = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [
        platform.machine()
    ]
    blas, build = threadpool_info()[0], kg.build_info()
    return (
        f"{cpu[0]}, {len(os.sched_getaffinity(0))} cores; "
        f"krongp's {build['simd']} core, built by {build['compiler']}.\n"
        f"Python {platform.python_version()}, NumPy {np.__version__} and "
        f"SciPy {scipy.__version__}, on {blas['internal_api']} with "
        f"{blas.get('architecture')} kernels.\nThe product rate, NumPy's on "
        f"1500 x 1500 matrices and one thread, is {rate / 1e9:.0f} GFLOP/s."
    )


if __name__ == "__main__":
    product_rate = in_fresh_process(kernels.product_rate)
    publish("performance.md", "machine", machine(product_rate))
    parts = {
        "samplers": lambda: samplers.main(product_rate),
        "kernels": lambda: kernels.main(product_rate),
        "noise": noise.main,
        "series": series.main,
        "rasters": rasters.main,
        "ensembles": ensembles.main,
        "scaling": scaling.main,
        "eigen": eigen.main,
        "correctness": correctness.main,
        "roughness": correctness.roughness,
        "paper": paper_quadrature.main,
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
