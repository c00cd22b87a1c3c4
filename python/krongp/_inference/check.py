"""Cross-validated scores, and what they say of a model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._native import core
from .._presenting.diagnostic_plots import plot_check
from .._presenting.report import Printable, Report, format_number, listed
from .._reading.axes import Axes, Axis
from .prediction import Prediction

# Intervals of 95% are too narrow if they cover less than the first share, and less than chance
# explains; and too wide if the errors' root mean square is below the second share of their sds.
_LEAST_COVERAGE, _LEAST_ERROR = 0.9, 0.3
# One variance suits the levels of an axis badly if their errors, in sds, differ by this factor
# between the best and the worst tenth. A level needs the second number of errors to tell.
_UNEVEN, _FEWEST_ERRORS = 5, 8
# With this share of y's sd as its error, a model explains half of the variance.
_POOR_ERROR = 0.7
# With fewer runs or levels left out than this, the coverage of new ones is known only roughly.
_FEW_TRIALS = 25


def hardest_factors(axes: Axes) -> list[int | None]:
    """The factors with the most columns, among those that can spare a level; else single cells."""
    widths = {k: len(axis.columns) for k, axis in enumerate(axes) if len(axis) > 2}
    return [k for k, width in widths.items() if width == max(widths.values())] or [None]


def _mean(values: Array, axes: tuple[int, ...] | None = None) -> Any:
    """Over the values that are not NaN, and NaN where there are none."""
    seen = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return values.sum(axes, where=seen) / seen.sum(axes)


def _unevenness(sizes: Array) -> float:
    ordered = np.sort(sizes[sizes > 0])
    tenth = len(ordered) // 10
    return float(ordered[-1 - tenth] / ordered[tenth]) if len(ordered) else 1.0


@dataclass(frozen=True, eq=False, repr=False)
class Check(Printable):
    """How well data that were left out are predicted. Outputs that never vary do not count.

    Attributes:
        rmse: The root mean square error, in the units of y.
        relative_rmse: The same in standard deviations of y, or of each output.
        coverage: The share of the values within their 95% intervals.
        crps: The mean continuous ranked probability score, of a normal with each mean and sd.
        passed: Whether nothing was found wrong. Intervals that are too wide pass.
        verdict: What was found, in words.
        advice: What to try, or "".
        prediction: The predictions, with the data as their `observed`.
    """

    rmse: float
    relative_rmse: float
    coverage: float
    crps: float
    passed: bool
    verdict: str
    advice: str
    prediction: Prediction
    _title: str
    # An axis, with the root mean square of error / sd and the coverage at each of its levels.
    _profile: tuple[Axis, Array, Array] | None

    @classmethod
    def of_model(cls, prediction: Prediction, factor: int | None, noisy: bool) -> "Check":
        """From `leave_one_out`, of the levels of this factor or of cells."""
        left_out = (
            "each cell"
            if factor is None
            else f"each level of {prediction._axes.factors[factor].name}"
        )
        narrow = "a rougher kernel, or krongp.emulate(runs, y), which weighs several models"
        narrow = "try " + 'nugget="estimate" if y is noisy, ' * (not noisy) + narrow
        axes = prediction._axes
        if factor is not None and len(axes) > 1 and not any(axis.outputs for axis in axes):
            others = " and ".join(axis.name for k, axis in enumerate(axes) if k != factor)
            narrow = (
                f"if the levels of {others} are outputs that differ in size, give them as "
                f"krongp.Outputs(labels), so that each has its own variance; else {narrow}"
            )
        return cls.of(prediction, factor, f"Check, with {left_out} left out in turn", narrow)

    @classmethod
    def of(
        cls,
        prediction: Prediction,
        factor: int | None,
        title: str,
        if_narrow: str,
        trials: int | None = None,
    ) -> "Check":
        """`trials` counts the independent things that were left out, if not the levels."""
        assert prediction.observed is not None
        axes, y = prediction._axes, prediction.observed
        inputs = tuple(k for k, axis in enumerate(axes) if not axis.outputs)
        y = np.where(
            np.fmax.reduce(y, inputs, keepdims=True) > np.fmin.reduce(y, inputs, keepdims=True),
            y,
            np.nan,
        )
        seen, errors = ~np.isnan(y), y - prediction.mean
        inside = np.where(seen, (prediction.lower <= y) & (y <= prediction.upper), np.nan)
        with np.errstate(all="ignore"):
            # In units of each output's range, no square overflows.
            unit = np.expand_dims(np.fmax.reduce(y, inputs) - np.fmin.reduce(y, inputs), inputs)
            variances = _mean(((y - np.expand_dims(_mean(y, inputs), inputs)) / unit) ** 2, inputs)
            shares = np.atleast_1d(_mean((errors / unit) ** 2, inputs) / variances)
            relative = float(np.sqrt(_mean(shares)))
            squares = (errors / prediction.sd) ** 2
        coverage, size = float(_mean(inside)), float(np.sqrt(_mean(squares)))
        profiles = [
            (axis, np.sqrt(_mean(squares, others)), _mean(inside, others))
            for k, axis in enumerate(axes)
            if k != factor and len(axis) > 1 and seen.sum() >= _FEWEST_ERRORS * len(axis)
            for others in [tuple(d for d in range(len(axes)) if d != k)]
        ]
        profile = max(profiles, key=lambda each: _unevenness(each[1]), default=None)
        trials = trials or (int(seen.sum()) if factor is None else len(axes.factors[factor]))
        narrow = coverage < min(
            _LEAST_COVERAGE,
            prediction.level - 2 * np.sqrt(prediction.level * (1 - prediction.level) / trials),
        )

        found, advice = [], []
        if narrow:
            found.append(f"The intervals are too narrow: they cover {coverage:.0%}, not 95%.")
        shared = [
            each for each in profiles if not each[0].outputs and _unevenness(each[1]) > _UNEVEN
        ]
        if shared and not any(axis.outputs for axis in axes):
            axis, sizes, covered = max(shared, key=lambda each: _unevenness(each[1]))
            found.append(
                f"One variance does not suit the levels of {axis.name}: their errors run from "
                f"{np.nanmin(sizes):.2g} to {np.nanmax(sizes):.2g} sd, and the worst is covered "
                f"{np.nanmin(covered):.0%}."
            )
            advice.append(
                f"give {axis.name} as krongp.Outputs(labels), so that each level has its own "
                "variance, or call krongp.emulate(runs, y)"
            )
        elif narrow:
            advice.append(if_narrow)
        if relative > _POOR_ERROR:
            found.append(f"The model explains little: its error is {relative:.0%} of the sd of y.")
            advice.append(
                "unless y is mostly noise, add runs, narrow the inputs' ranges, or look for an "
                "input that is missing"
            )
        passed = not found
        if passed and size < _LEAST_ERROR:
            found.append(
                f"The intervals are safe but wide: the errors are {size:.2g} of their sds."
            )
        found = found or ["The intervals hold: the errors are about as large as they say."]
        if relative <= _POOR_ERROR and len(poor := np.flatnonzero(shares > _POOR_ERROR**2)):
            labels = next(axis for axis in axes if axis.outputs).values()[poor]
            found.append(f"Of the outputs, little is explained in {len(poor)}: {listed(labels)}.")
        if trials < _FEW_TRIALS:
            found.append(
                f"Only {trials} runs or levels could be left out, so new ones may be covered much "
                "less often."
            )
        largest = np.abs(errors[seen]).max() or 1.0
        return cls(
            float(largest * np.sqrt(_mean((errors / largest) ** 2))),
            relative,
            coverage,
            float(core.normal_crps(y[seen], prediction.mean[seen], prediction.sd[seen]).mean()),
            passed,
            " ".join(found),
            "; ".join(advice),
            prediction,
            title,
            profile,
        )

    def plot(self) -> Any:
        """A Matplotlib figure: predictions against data, errors in sds, and those along an axis."""
        return plot_check(self.prediction, self._profile, self._title)

    def _report(self) -> Report:
        rows = [
            ["rmse", format_number(self.rmse)],
            ["relative_rmse", format_number(self.relative_rmse)],
            ["coverage", f"{self.coverage:.1%}"],
            ["crps", format_number(self.crps)],
        ]
        advice = [f"What to do: {self.advice}."] * bool(self.advice)
        return Report(self._title, ["", "score"], rows, "\n".join([self.verdict, *advice]))
