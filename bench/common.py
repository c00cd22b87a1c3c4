"""Data, timing and fresh processes for the benchmarks."""

import multiprocessing
import re
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import krongp as kg

ALPHA = 1.5
KERNEL = kg.PowerExponential(ALPHA)
DOCS = Path(__file__).parent.parent / "docs"

Shape = tuple[int, ...]


def design(shape: Shape, even: bool) -> list[np.ndarray]:
    rng = np.random.default_rng(1)
    return [(np.arange(m) + (not even) * rng.uniform(-0.3, 0.3, m)) / (m - 1) for m in shape]


def data(
    shape: Shape, even: bool, kernel: kg.Kernel = KERNEL
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Axes, a draw from the model, and its xi."""
    axes, xi = design(shape, even), 3.0 + np.arange(len(shape))
    return axes, 1 + kg.simulate(axes, kernel=kernel, xi=xi, sigma2=1.5, seed=1), xi


def label(shape: Shape, even: bool) -> str:
    return " x ".join(map(str, shape)) + ("" if even else " uneven")


def flops(shape: Shape, even: bool = False) -> float:
    """The least that an evaluation takes, with or without the split of even axes."""
    blocks = 2 if even else 1
    return sum(np.prod(shape, dtype=float) * m / blocks + 4 / 3 * m**3 / blocks**2 for m in shape)


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def race(*calls: Callable[[int], Any], seconds: float = 2.0) -> list[float]:
    """Each call's best time. They take turns, and each turn gets a new number to vary its input."""
    best, end, turn = [np.inf] * len(calls), time.perf_counter() + seconds, 0
    while turn < 12 or time.perf_counter() < end:
        for i, call in enumerate(calls):
            for repeat in range(3):
                best[i] = min(best[i], timed(lambda: call(turn + repeat + 1))[0])  # noqa: B023
        turn += 3
    return best


def effective_size(*columns: np.ndarray) -> float:
    """The smallest bulk effective size among arrays of shape (chains, draws)."""
    from arviz_stats.base import array_stats

    return min(float(array_stats.ess(column, method="bulk")) for column in columns)


def megabytes(field: str) -> float:
    return int(re.findall(field + r":\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def reset_peak() -> float:
    """Restarts the peak `megabytes("VmHWM")`, and returns the memory in use. Linux only."""
    Path("/proc/self/clear_refs").write_text("5")
    return megabytes("VmRSS")


def _alone(function: Callable[..., Any], *arguments: Any) -> Any:
    with threadpool_limits(1):
        return function(*arguments)


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Runs a function in a new interpreter whose BLAS has one thread."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_alone, function, *arguments).result()


def figure(value: float) -> str:
    """Three significant digits, without an exponent."""
    return f"{float(f'{value:.3g}'):,.10g}"


def markdown(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = [[figure(c) if isinstance(c, float) else str(c) for c in line] for line in lines]
    return "\n".join("| " + " | ".join(line) + " |" for line in cells)


def publish(page: str, section: str, text: str) -> None:
    """Prints `text`, and puts it between the section's two markers on a page of the docs."""
    print(text, end="\n\n", flush=True)
    path, start, end = DOCS / page, f"<!-- {section} -->\n", f"<!-- /{section} -->"
    before, rest = path.read_text().split(start)
    path.write_text(f"{before}{start}{text}\n{end}{rest.split(end)[1]}")
