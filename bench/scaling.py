"""Large grids, threads, and the wait after Ctrl-C."""

import os
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import krongp as kg
from common import (
    KERNEL,
    Shape,
    data,
    design,
    flops,
    in_fresh_process,
    label,
    markdown,
    megabytes,
    publish,
    reset_peak,
    timed,
)

LARGE = [
    ((1000, 1000), True),
    ((1000, 1000), False),
    ((100, 100, 100), True),
    ((216, 216, 216), True),
]


def whole_run(shape: Shape, even: bool, threads: int) -> tuple[float, float, float]:
    """Seconds to build and sample, to fit alone, and peak megabytes above the interpreter."""
    before = reset_peak()
    axes, y, _ = data(shape, even)
    options = {"threads": threads, "progress": False}
    seconds, posterior = timed(lambda: kg.Model(axes, y, kernel=KERNEL).sample(seed=1, **options))
    assert posterior.method == "surface"
    peak = megabytes("VmHWM") - before
    return seconds, timed(lambda: posterior.model.fit(**options))[0], peak


def chains(threads: int) -> float:
    model = kg.Model(*data((100, 100), even=False)[:2], kernel=KERNEL)
    options = {"method": "marginal", "seed": 1, "threads": threads, "progress": False}
    return min(timed(lambda: model.sample(1000, **options))[0] for _ in range(4))


def wait_after_interrupt(call: Callable[[], Any], delay: float) -> float:
    timer = threading.Timer(delay, os.kill, [os.getpid(), signal.SIGINT])
    due = time.perf_counter() + delay
    try:
        timer.start()
        call()
        timer.join()
        time.sleep(1)
    except KeyboardInterrupt:
        return time.perf_counter() - due
    raise RuntimeError("the interrupt was lost")


def interrupts() -> list[list[Any]]:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    quiet, rng = {"progress": False}, np.random.default_rng(0)
    cube, long = (
        data((216, 216, 216), True)[:2],
        (design((5000, 4), False), rng.standard_normal((5000, 4))),
    )
    axes, holed, _ = data((300, 300), True)
    holed.flat[rng.choice(holed.size, 4000, replace=False)] = np.nan
    clouded = holed.copy()
    clouded[100:250, 50:200] = np.nan
    calls = {
        "sampling 216 x 216 x 216": lambda: kg.Model(*cube).sample(**quiet),
        "fitting an axis of 5,000 levels": lambda: kg.Model(*long).fit(**quiet),
        "the same with a nugget": lambda: kg.Model(*long, nugget=0.1).fit(**quiet),
        "sampling with 4,000 missing cells": lambda: kg.Model(axes, holed).sample(**quiet),
        "imputing 25,000 of them": lambda: kg.Model(axes, clouded).sample(**quiet),
    }
    return [
        [name, max(wait_after_interrupt(call, delay) for delay in (0.3, 1.1, 2.3, 4.1))]
        for name, call in calls.items()
    ]


def main() -> None:
    rows: list[list[Any]] = []
    for shape, even in LARGE:
        runs = [
            [in_fresh_process(whole_run, shape, even, threads) for threads in (1, 2)]
            for _ in range(2 if shape[0] != 216 else 1)
        ]
        one, two = np.min(runs, axis=0).tolist()
        rows.append(
            [
                label(shape, even),
                flops(shape, even) / 1e9,
                one[0],
                two[0],
                one[0] / two[0],
                one[1] / two[1],
                f"{max(one[2], two[2]):.0f}",
            ]
        )
    header = [
        "Grid",
        "GFLOP an evaluation",
        "One thread, s",
        "Two threads, s",
        "Speed-up",
        "Speed-up of `fit`",
        "Peak MB",
    ]
    gain = in_fresh_process(chains, 1) / in_fresh_process(chains, 2)
    note = f"Four marginal chains on 100 x 100 run {gain:.2f} times as fast on two threads."
    publish("performance.md", "scale", f"{markdown(header, rows)}\n\n{note}")
    publish(
        "performance.md",
        "interrupts",
        markdown(["Interrupted call", "Longest wait, s"], in_fresh_process(interrupts)),
    )
