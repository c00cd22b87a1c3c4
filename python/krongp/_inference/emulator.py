"""An emulator of a simulator, with its model chosen by cross-validation."""

import math
import os
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from .._base.arguments import Seed, as_count, as_number, as_seed
from .._base.arrays import Array
from .._base.executors import as_executor, run_each
from .._base.running import ALL_THREADS, ONE_THREAD, running
from .._native import core
from .._presenting.atomic_write import replacing
from .._presenting.report import Printable, Report, listed
from .._reading.axes import Axes, Axis
from .._reading.outputs import as_labels, outputs_axis
from .._reading.runs import read_runs
from ..errors import DataWarning, warn
from .check import Check
from .encoding import save_emulator
from .prediction import STATISTICS, Prediction, allocate
from .sobol import Sobol, sobol_of


class Candidate(NamedTuple):
    """One model that was tried. `score` is its cross-validated RMSE, in each output's sd."""

    form: str
    kernel: str
    mean: str
    warped: bool
    score: float
    weight: float


class Emulator(Printable):
    """A weighted mean of Gaussian processes, which `emulate` makes. It prints its choices.

    `X` is always rows of all the inputs: an array, or a table with their names. An output that is
    modelled by its logarithm has its median as its `mean`.
    """

    def __init__(self, inputs: Axes, outputs: Sequence[Axis], built: core.StackedEmulator) -> None:
        self._inputs, self._outputs, self._core = inputs, tuple(outputs), built
        self._selection = built.selection()

    @classmethod
    def _restore(cls, inputs: Axes, outputs: Sequence[Axis], state: bytes) -> "Emulator":
        emulator = cls(inputs, outputs, core.StackedEmulator(state, ALL_THREADS))
        sizes = [len(emulator._selection[key]) for key in ("logged_inputs", "logged_outputs")]
        if sizes != [len(inputs.names), math.prod(emulator.output_shape)]:
            raise ValueError("its names do not match its arrays")
        return emulator

    def __reduce__(self) -> tuple[object, ...]:
        return self._restore, (self._inputs, self._outputs, self._core.save())

    @property
    def input_names(self) -> tuple[str, ...]:
        return self._inputs.names

    @property
    def output_shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self._outputs)

    @property
    def candidates(self) -> list[Candidate]:
        """Every model that was tried, the best first."""
        return [Candidate(*each) for each in self._selection["candidates"]]

    @property
    def logged_inputs(self) -> tuple[str, ...]:
        """The inputs that are modelled by their logarithms."""
        return self._inputs_with("logged_inputs")

    @property
    def logged_outputs(self) -> Any:
        """Whether each output is modelled by its logarithm."""
        return np.reshape(self._selection["logged_outputs"], self.output_shape)

    def _inputs_with(self, flags: str) -> tuple[str, ...]:
        return tuple(
            name
            for name, flag in zip(self.input_names, self._selection[flags], strict=True)
            if flag
        )

    def _points(self, X: Any) -> tuple[Axis, Array]:
        new = self._inputs.joined.relocated(X, "X")
        return new, new.points(self._inputs.joined)

    def predict(
        self,
        X: Any,
        *,
        level: float = 0.95,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Prediction:
        """What new runs at the rows of `X` would give, noise included: arrays `(rows, ...)`."""
        (new, points), level = self._points(X), as_number(level, "level")
        out = allocate(STATISTICS, (len(points), *self.output_shape))
        with running(threads, progress) as run:
            self._core.predict(points, level, out, run)
        mean, sd, lower, upper = out
        return Prediction(mean, sd, lower, upper, level, 1, Axes([new, *self._outputs]))

    def simulate(
        self,
        X: Any,
        size: int,
        *,
        seed: Seed = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Array:
        """Draws of new runs, joint over the rows of `X` and the outputs: `(size, rows, ...)`."""
        points = self._points(X)[1]
        out = allocate(as_count(size, "size", 0), (len(points), *self.output_shape))
        with running(threads, progress) as run:
            self._core.simulate(points, as_seed(seed), out, run)
        return out

    def gradient(
        self, X: Any, *, threads: int | None = None, progress: bool | None = None
    ) -> Array:
        """The derivatives of the predictive mean: `(rows, ..., inputs)`."""
        points = self._points(X)[1]
        out = allocate(len(points), (*self.output_shape, len(self.input_names)))
        with running(threads, progress) as run:
            self._core.gradient(points, out, run)
        return out

    def sobol(
        self,
        bounds: Any = None,
        *,
        level: float = 0.95,
        seed: Seed = 0,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Sobol:
        """Each input's share of each output's variance, with intervals of probability `level`.

        The inputs are independent and uniform on the runs' box, or on `bounds`: a pair of ends for
        each, or a mapping of some by name.
        """
        with running(threads, progress) as run:
            return sobol_of(self._core, self._inputs, self._outputs, bounds, level, seed, run)

    def check(self) -> Check:
        """The scores of the cross-validation, and whether the intervals can be trusted.

        Each fold was predicted by refitted candidates, with weights and intervals from the others.
        """
        scored, *arrays = self._core.held_out()
        observed, mean, sd, lower, upper = (a.reshape(-1, len(scored)) for a in arrays)
        labels = self._outputs[0].values()[scored] if len(self._outputs) == 1 else as_labels(scored)
        outputs = outputs_axis(
            self._outputs[0].name if len(self._outputs) == 1 else "output", labels
        )
        name = "run" + "_" * (outputs.name == "run")
        axes = Axes([Axis(name, (name,), (np.arange(float(len(mean))),)), outputs])
        title = f"Check, by {self._selection['folds']}-fold cross-validation with refits"
        title += f", on {len(scored)} of the outputs" * (len(scored) < math.prod(self.output_shape))
        return Check.of(
            Prediction(mean, sd, lower, upper, 0.95, 1, axes, observed),
            0,
            title,
            "add runs where the errors are largest",
            self._selection["trials"],
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this emulator, with its names, to one file, atomically. `krongp.load` reads it."""
        save_emulator(path, self._inputs, self._outputs, self._core.save())

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the file that C, C++ and Fortran load, atomically. It has no names or dates."""
        with replacing(path) as file:
            file.write(self._core.save())

    def _scales_note(self) -> str:
        logged = [f"the inputs {listed(self.logged_inputs)}"] * bool(self.logged_inputs)
        count, size = int(self.logged_outputs.sum()), self.logged_outputs.size
        logged += ["y" if count == size else f"{count} of the outputs"] * (count > 0)
        scores = [
            score for inputs, outputs, score in self._selection["scales"] if inputs or outputs
        ]
        plain = [
            score for inputs, outputs, score in self._selection["scales"] if not inputs + outputs
        ]
        note = (
            f"Logarithms are taken of {' and '.join(logged)}"
            if logged
            else "No logarithms are taken"
        )
        if scores and plain:
            found = f"{min(scores):.3g} at best with them, and {plain[0]:.3g} without"
            return f"{note}: one model scored {found}."
        return (
            f"{note}."
            if logged
            else f"{note}: no output is always positive, and no input spans decades."
        )

    def _report(self) -> Report:
        chosen = self._selection
        outputs = " x ".join(map(str, self.output_shape)) or "1"
        title = (
            f"Emulator of {chosen['runs']} runs: {len(self.input_names)} inputs, {outputs} outputs"
        )
        rows = [
            [
                c.form,
                c.kernel,
                c.mean,
                "warped" if c.warped else "plain",
                f"{c.score:.3g}",
                f"{c.weight:.2f}" if c.weight else "-",
            ]
            for c in self.candidates
        ]
        notes = [
            f"A score is the RMSE on {chosen['folds']} refitted folds, in each output's sd.",
            "Weights go to the best and to those that err differently. Together they score "
            f"{chosen['score']:.3g}.",
            self._scales_note(),
            f"To cover 95% of the folds, the intervals are {chosen['stretch']:.2g} times as wide "
            "as the candidates' own.",
        ]
        if apart := chosen["outputs_apart"]:
            names = self._outputs[0].values()[apart] if len(self._outputs) == 1 else apart
            notes.append(f"These outputs do better with weights of their own: {listed(names)}.")
        if constant := self._inputs_with("constant_inputs"):
            notes.append(f"These inputs never varied, and are ignored: {listed(constant)}.")
        if chosen["failed_runs"]:
            notes.append(f"Failed runs left out: {chosen['failed_runs']}.")
        return Report(
            title, ["form", "kernel", "mean", "inputs", "score", "weight"], rows, "\n".join(notes)
        )


def _run_job(job: bytes) -> bytes:
    return core.EmulatorSearch.run(job, ONE_THREAD)


def emulate(
    runs: Any,
    y: Any,
    *,
    seed: Seed = 0,
    executor: Executor | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Emulator:
    """An emulator of a simulator, from its runs. There is nothing to tune.

    It fits Gaussian processes of several forms, kernels, means and scales, refits each without
    every fold of the runs, and weighs them by how well they predict the folds.

    Args:
        runs: The inputs, an array `(runs, inputs)` or a table; or a mapping of a grid's axes.
        y: The outputs, with the runs first and then any shape. A run that failed is all NaN.
        seed: Deals the runs to the folds.
        executor: Runs the fits in place of local threads, with the same result: any
            `concurrent.futures` executor, or a Dask client.
        threads: By default the CPUs available.
        progress: By default a bar appears after a second, on a terminal or in a notebook.
    """
    executor = as_executor(executor)
    inputs, outputs, values = read_runs(runs, y)
    factors = [
        core.Factor(axis.name.encode(errors="replace").decode(), axis.points(), None)
        for axis in inputs
    ]
    count = math.prod(len(axis) for axis in outputs)
    failed = np.flatnonzero(np.isnan(values).reshape(-1, count).all(1))
    with running(threads, progress) as run:
        try:
            search = core.EmulatorSearch(factors, values, count, as_seed(seed), run)
        except ValueError as error:
            if 0 < len(failed) < math.prod(inputs.shape):
                error.add_note(f"{len(failed)} of the runs failed, and do not count.")
            raise
        if len(failed):
            warn(
                f"{len(failed)} of {math.prod(inputs.shape)} runs failed (y is NaN in every "
                f"output), and are left out: {listed(failed.tolist())}",
                DataWarning,
            )
        while jobs := search.jobs():
            search.record(run_each(_run_job, jobs, executor, run, search.stage()), run)
        return Emulator(inputs, outputs, search.finish(run))
