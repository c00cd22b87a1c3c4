"""emulate(), on simulators whose answers are known."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import krongp as kg
from references.simulators import ISHIGAMI_FIRST, ISHIGAMI_TOTAL, TIMES, ishigami, latin, oscillator

X, NEW = latin(40, 3), latin(400, 3, 9)
Y = oscillator(X)[:, :6]


@pytest.fixture(scope="module")
def emulator():
    return kg.emulate(X, Y)


def scores(found, truth):
    """Each output's RMSE in its own sd, and the coverage."""
    errors = np.sqrt(np.mean((found.mean - truth) ** 2, 0)) / truth.std(0)
    return errors, np.mean((found.lower <= truth) & (truth <= found.upper))


def test_it_predicts_and_says_what_it_chose(emulator):
    errors, coverage = scores(emulator.predict(NEW), oscillator(NEW)[:, :6])
    assert errors.max() < 0.02 and coverage > 0.88
    assert sum(c.weight for c in emulator.candidates) == pytest.approx(1)
    assert {c.form for c in emulator.candidates} == {
        "shared ranges",
        "principal components",
        "separate outputs",
        "one variance",
    }
    assert all(
        word in repr(emulator) for word in ("Matern(2.5)", "linear", "score", "weight", "ogarithms")
    )
    check = emulator.check()
    assert check.passed and check.relative_rmse == pytest.approx(np.sqrt(np.mean(errors**2)), rel=2)
    assert check.plot().axes and emulator.predict(NEW[:3]).plot().axes
    plt.close("all")


@pytest.mark.parametrize(
    ("simulator", "most"),
    [
        (lambda X: (X[:, :1] > np.linspace(0.3, 0.7, 4)) + X[:, 1:2], 0.35),
        (lambda X: np.maximum(0, X[:, :1] * np.arange(1, 5) - X[:, 1:2]), 0.15),
        (lambda X: np.exp(9 * X[:, :1] + np.sin(3 * X[:, 1:2]) * [1, 2]), 0.01),
        (
            lambda X: np.column_stack(
                [1e9 * np.sin(3 * X[:, 0]), 1e-9 * np.cos(6 * X[:, 1] * X[:, 2])]
            ),
            0.03,
        ),
    ],
    ids=["steps", "zeros", "decades", "units"],
)
def test_hard_simulators_with_inputs_that_do_not_matter(simulator, most):
    runs, new = latin(70, 5), latin(500, 5, 9)
    errors, coverage = scores(kg.emulate(runs, simulator(runs)).predict(new), simulator(new))
    assert errors.max() < most and coverage > 0.88


@pytest.mark.parametrize("others", [np.tile(np.linspace(0, 1, 10), 5), latin(50, 1)[:, 0]])
def test_intervals_hold_between_the_values_of_a_swept_input(others):
    simulator = lambda X: np.tanh(8 * (X[:, 0] - 0.4)) + X[:, 1]  # noqa: E731
    runs = np.column_stack([np.linspace(0, 1, 5).repeat(10), others])
    emulator = kg.emulate(runs, simulator(runs))
    assert scores(emulator.predict(NEW[:, :2]), simulator(NEW))[1] > 0.85
    assert emulator.check().rmse > 0.05 and "could be left out" in emulator.check().verdict


def test_a_rough_output_does_not_spoil_smooth_ones():
    smooth = lambda X: np.column_stack([np.sin(3 * X[:, 0]) * X[:, 1], np.cos(X[:, :2] @ [2, 1])])  # noqa: E731
    noise = np.random.default_rng(0).standard_normal(40)
    emulator = kg.emulate(X[:, :2], np.column_stack([smooth(X), noise]))
    assert_allclose(emulator.predict(NEW[:, :2]).mean[:, :2], smooth(NEW), atol=0.004)
    assert "weights of their own: 0" in repr(emulator)
    assert "little is explained in 1: 2" in emulator.check().verdict
    above, below = (emulator.predict([0.5 + shift, 0.5]).mean for shift in (1e-4, -1e-4))
    assert_allclose(
        emulator.gradient([0.5, 0.5])[..., 0], (above - below) / 2e-4, rtol=1e-3, atol=1e-4
    )


def test_noisy_outputs_among_exact_ones_are_covered():
    rng, sds = np.random.default_rng(0), np.repeat([0, 0.3], [35, 5])

    def simulator(X):
        return np.sin(4 * X[:, :1] + np.arange(40)) + sds * rng.standard_normal((len(X), 40))

    found, truth = (
        kg.emulate(latin(50, 2), simulator(latin(50, 2))).predict(NEW[:, :2]),
        simulator(NEW),
    )
    assert np.mean(((found.lower <= truth) & (truth <= found.upper))[:, 35:]) > 0.88


def test_as_many_outputs_as_runs_are_not_taken_for_a_grid():
    table, y = {"a": X[:12, 0], "b": X[:12, 1]}, oscillator(X[:12])[:, :12]
    with pytest.warns(kg.DataWarning, match="both a table of 12 runs and a grid"):
        assert kg.emulate(table, y).output_shape == (12,)
    assert kg.emulate(table | {"time": kg.Outputs(12)}, y).output_shape == (12,)
    named = kg.emulate([X[:12, :2], kg.Outputs(list("uvwx"))], y[:, :4])
    assert [panel.get_ylabel() for panel in named.predict(NEW[:5, :2]).plot().axes] == list("uvwx")
    plt.close("all")


def test_noise_is_part_of_a_new_run_and_repeats_are_left_out_together():
    rng, runs = np.random.default_rng(0), np.repeat(latin(30, 2), 4, 0)
    noisy = lambda X: np.sin(4 * X[:, 0]) + X[:, 1] + 0.1 * rng.standard_normal(len(X))  # noqa: E731
    emulator = kg.emulate(runs, noisy(runs))
    found = emulator.predict(NEW[:, :2])
    assert found.mean.shape == (400,) and 0.9 < scores(found, noisy(NEW[:, :2]))[1] < 0.99
    assert np.median(found.sd) == pytest.approx(0.1, rel=0.25) and emulator.check().rmse > 0.09


def test_an_input_that_spans_decades_is_logged_and_can_still_be_zero():
    simulator = lambda X: np.sin(np.log(X[:, 0]) / 2) + X[:, 1]  # noqa: E731
    runs, new = (np.column_stack([10 ** (-6 * Z[:, 0]), Z[:, 1]]) for Z in (X, NEW))
    emulator = kg.emulate({"rate": runs[:, 0], "b": runs[:, 1]}, simulator(runs))
    assert (
        emulator.logged_inputs == ("rate",)
        and scores(emulator.predict(new), simulator(new))[0] < 0.01
    )
    assert np.isfinite(emulator.predict([0, 0.5]).upper).all()
    assert_allclose(
        emulator.gradient(new[:9])[:, 0] * new[:9, 0], np.cos(np.log(new[:9, 0]) / 2) / 2, atol=0.02
    )


def test_units_order_threads_and_executors_change_nothing(emulator):
    wanted, units, order = (
        emulator.predict(NEW),
        np.array([1e-6, 1, 3e7]),
        np.random.default_rng(0).permutation(40),
    )
    sizes = 10.0 ** np.arange(-9, 9, 3)
    other = kg.emulate((X * units)[order], (Y * sizes)[order], threads=1)
    assert other.candidates == emulator.candidates
    assert_allclose(other.predict(NEW * units).upper / sizes, wanted.upper, rtol=1e-6, atol=1e-8)
    with ThreadPoolExecutor(3) as executor:
        assert_array_equal(kg.emulate(X, Y, executor=executor).predict(NEW).upper, wanted.upper)


def test_a_dask_cluster_gives_the_same(emulator):
    from dask.distributed import Client

    with Client(
        n_workers=2, threads_per_worker=1, processes=False, dashboard_address=None
    ) as client:
        assert_array_equal(
            kg.emulate(X, Y, executor=client).predict(NEW).upper, emulator.predict(NEW).upper
        )


def test_the_gradient_is_that_of_the_mean():
    emulator = kg.emulate(X, np.exp(4 * Y).reshape(40, 2, 3))
    found = emulator.gradient(NEW[:5])
    assert found.shape == (5, 2, 3, 3) and emulator.logged_outputs.any()
    for c, shift in enumerate(1e-3 * np.eye(3)):
        above, below = (emulator.predict(NEW[:5] + sign * shift).mean for sign in (1, -1))
        assert_allclose(found[..., c], (above - below) / 2e-3, rtol=1e-3, atol=1e-3)


def test_draws_have_the_predicted_intervals_and_are_joint(emulator):
    points = np.array([[0.9, 0.1, 0.95], [0.905, 0.1, 0.95]])
    draws, found = emulator.simulate(points, 20000, seed=1), emulator.predict(points, level=0.8)
    assert_allclose(((found.lower < draws) & (draws < found.upper)).mean(0), 0.8, atol=0.012)
    ranks = np.corrcoef(np.sign(draws - found.mean).reshape(20000, -1).T)
    assert ranks[3, 9] > 0.5 and abs(ranks[4, 5]) > 0.3


def test_ishigamis_indices_lie_in_their_intervals():
    runs = np.pi * (2 * latin(200, 3) - 1)
    indices = kg.emulate(runs, ishigami(runs)).sobol([(-np.pi, np.pi)] * 3)
    for ends, truth in (
        (indices.first_interval, ISHIGAMI_FIRST),
        (indices.total_interval, ISHIGAMI_TOTAL),
    ):
        assert (
            (ends[0] <= truth).all()
            and (truth <= ends[1]).all()
            and np.ptp(ends, axis=0).max() < 0.05
        )


def test_a_grid_with_a_failed_run_and_labelled_outputs():
    axes = {"a": np.linspace(0, 1, 6), "b": np.linspace(0, 1, 7), "c": [0.5]}
    points = np.stack(np.meshgrid(*axes.values(), indexing="ij"), -1).reshape(-1, 3)
    y = xr.DataArray(
        oscillator(points)[:, :4].reshape(6, 7, 1, 4), axes | {"time": TIMES[:4]}
    ).copy()
    y[2, 3] = np.nan
    with pytest.warns(kg.DataWarning, match="1 of 42 runs failed"):
        emulator = kg.emulate(axes, y.transpose("time", "b", "c", "a"))
    new = np.column_stack([NEW[:, :2], np.full(400, 0.5)])
    found = emulator.predict(new)
    assert scores(found, oscillator(new)[:, :4])[
        0
    ].max() < 0.01 and "never varied, and are ignored: c" in repr(emulator)
    assert_array_equal(found.to_xarray()["time"], TIMES[:4])


def test_tables_failed_runs_copies_and_constants(tmp_path):
    runs, y = (
        pd.DataFrame(X, columns=["a", "b", "c"]),
        pd.DataFrame({"top": Y[:, 0], "same": 7.0, "end": Y[:, 5]}),
    )
    runs, y = (
        pd.concat([each, each[:5]], ignore_index=True).rename_axis("run") for each in (runs, y)
    )
    y.iloc[[10, 20]] = np.nan
    with pytest.warns(kg.DataWarning, match="2 of 45 runs failed.*10, 20") as caught:
        emulator = kg.emulate(runs, y[::-1])
    assert len(caught) == 1 and "38 runs" in repr(emulator)
    found = emulator.predict(pd.DataFrame(NEW[:, ::-1], columns=["c", "b", "a"]))
    assert_allclose(found.mean[:, ::2], oscillator(NEW)[:, [0, 5]], atol=0.03)
    assert (found.lower[:, 1] == 7).all() and (found.upper[:, 1] == 7).all()
    assert (
        not emulator.sobol().total[1].any() and (emulator.simulate(NEW[:2], 2)[..., 1] == 7).all()
    )
    emulator.save(tmp_path / "saved.npz")
    for again in (kg.load(tmp_path / "saved.npz"), pickle.loads(pickle.dumps(emulator))):
        assert repr(again) == repr(emulator) and repr(again.check()) == repr(emulator.check())
        assert_array_equal(again.predict(NEW).sd, found.sd)
        assert list(again.predict(NEW).axes["output"]) == ["top", "same", "end"]


def with_value(value, where=(3, 2)):
    y = Y.copy()
    y[where] = value
    return y


@pytest.mark.parametrize(
    ("runs", "y", "message"),
    [
        (X, Y[:39], r"y has shape \(39, 6\) but there are 40 runs"),
        (X, Y.T, "pass y.T"),
        (X, with_value(np.inf), r"infinite value, inf in cell \(3, 2\)"),
        (X, with_value(np.nan), "run 3 of y is NaN in 1 of its 6 outputs"),
        (X, with_value(np.nan, slice(None)), "every run of y is NaN"),
        (X, with_value(np.nan, slice(5, None)), "too few distinct runs"),
        (X[:6], Y[:6], "too few distinct runs.*at least 7"),
        (X[:1], Y[:1], "too few distinct runs"),
        (X, 0 * Y, "the same in every run"),
        (0 * X, Y, "no input .*varies"),
        (X * [1, np.nan, 1], Y, "holds nan in row 0 of column 'x1'.*drop that row"),
        ({"a": X[:, 0], "solver": ["cg"] * 40}, Y, "column 'solver'.*holds text"),
        (X[:, :, None], Y, "runs has shape"),
        (X, Y[:, :0], "empty"),
    ],
)
def test_bad_input_is_named(runs, y, message):
    with pytest.raises(ValueError, match=message):
        kg.emulate(runs, y)


def test_the_fewest_runs_that_it_asks_for_are_enough():
    for inputs in (1, 3, 9):
        with pytest.raises(ValueError, match="at least") as refusal:
            kg.emulate(latin(4, inputs), np.arange(4))
        runs = latin(int(str(refusal.value).split("at least ")[1].split(",")[0]), inputs)
        assert np.isfinite(kg.emulate(runs, np.sin(runs.sum(1))).predict(runs / 2).sd).all()
