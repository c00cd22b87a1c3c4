"""Odd shapes, types and extreme values: a sound result or a clear error, and nothing else."""

import contextlib
import re
import warnings

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import krongp as kg
from references.problems import PRIORS, A, B, kernels, smooth

EXTREMES = [0.0, -1.0, 5e-324, 1e-300, 1e-90, 1e-12, 1e12, 1e90, 1e300, np.inf, -np.inf, np.nan]
numbers = st.sampled_from(EXTREMES) | st.floats(0.01, 10) | st.floats()
dtypes = st.sampled_from(
    ["f8", "f4", "f2", "g", ">f8", "i1", "u8", "?", "c16", "U2", "S1", "M8[s]", "m8[D]"]
)
junk = st.one_of(
    numbers,
    st.integers(-2, 4),
    st.sampled_from([None, "", "auto", 10**400, True, (), {}, [[]], object()]),
    hnp.arrays(dtypes, hnp.array_shapes(min_dims=0, min_side=0, max_side=3)),
    st.lists(st.lists(numbers, max_size=3), max_size=3),
)


@contextlib.contextmanager
def sound_or_clear(*causes):
    """An error must name one of these causes, and then a cure."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kg.KrongpWarning)
        try:
            yield
        except (ValueError, TypeError, kg.NumericalError) as error:
            assert re.search(rf"({'|'.join(causes)}).*; \w+ \w*", str(error), re.S), repr(error)


# What each call may say of an extreme model.
OF_THE_DATA = [
    "^X is collinear",
    "^axis .* (repeats the level|spans|has one level)",
    "^column . of axis .* is constant",
    "^y (is constant|holds an infinite|is missing in every|is observed at fewer|has size|is the "
    "same)",
    "leaves n - q",
    "^the mean('s powers overflow| fits y exactly)",
]
OF_A_SEARCH = [
    "improper",
    "^no jitter up to",
    "cannot be (factored at any|evaluated at its)",
    "^the search ends",
]
OF_A_POINT = ["^xi holds", "cannot be factored at this xi", "^the information"]
OF_A_PREDICTION = ["degrees of freedom are left", "^the mean cannot be estimated once"]
OF_A_NEW_POINT = ["^the new axis .* holds", "^the prediction overflows"]


def assert_sound(prediction):
    assert np.isfinite([prediction.mean, prediction.sd, prediction.lower, prediction.upper]).all()
    assert (prediction.sd >= 0).all() and (prediction.lower <= prediction.upper).all()


@st.composite
def extreme_models(draw):
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    scales = st.sampled_from([1.0, 1.0, 1.0, 1e-90, 1e90, 1e-8])
    axes = []
    for _ in range(draw(st.integers(1, 3))):
        points = rng.random((draw(st.integers(2, 6)), draw(st.sampled_from([1, 1, 2])))) ** draw(
            st.sampled_from([1, 1, 30])
        )
        axes.append(draw(scales) * (points + draw(st.sampled_from([0, 0, 1e9]))))
    y = rng.standard_normal([len(axis) for axis in axes])
    y = draw(
        st.sampled_from([y, y.round(), y > 1, y.cumsum(0), y[:1] + 0 * y, np.exp(30 * y)])
    ) * draw(scales)
    y.flat[: draw(st.sampled_from([0, 0, 1, 3]))] = draw(st.just(np.nan) | numbers)
    return (
        axes,
        y,
        {
            "kernel": draw(
                kernels()
                | st.sampled_from(
                    [kg.Matern(500), kg.PowerExponential(0.01), kg.RationalQuadratic(0.01)]
                )
            ),
            "mean": draw(st.sampled_from(["constant", "zero", "linear", ["x0^3"]])),
            "prior": draw(st.sampled_from(PRIORS)),
            "nugget": draw(st.sampled_from([0, 0, "estimate", 1e-300, 1e12])),
            "jitter": draw(st.sampled_from(["auto", "auto", 0, 1])),
        },
    )


def assert_usable(result, axes, value):
    assert all(np.isfinite(values).all() for values in (result.xi, result.sigma2, result.theta))
    assert "estimate" in repr(result) or "ess_bulk" in repr(result)
    assert_sound(result.predict([1.1 * axis for axis in axes], draws=3))
    assert np.isfinite(result.simulate(axes, 2, seed=1)).all()
    for factor in (None, 0):
        with sound_or_clear(*OF_A_PREDICTION):
            assert_sound(result.leave_one_out(factor, draws=3))
    with sound_or_clear(*OF_A_NEW_POINT):
        assert_sound(result.predict([np.full_like(axis, value) for axis in axes], draws=3))


@settings(max_examples=settings().max_examples // 2)  # A search on such a model takes a second.
@given(extreme_models(), st.sampled_from(["auto", "gibbs", "marginal"]), numbers)
def test_extreme_models(arguments, method, value):
    axes, y, options = arguments
    model = None
    with sound_or_clear(*OF_THE_DATA):
        model = kg.Model(axes, y, **options)
    assume(model is not None)
    at = {
        "xi": [value] * len(model.xi_names),
        "nugget": 0.1 if model.nugget == "estimate" else None,
    }
    at_a_point = OF_A_POINT + OF_A_SEARCH * (options["prior"] == "empirical-bayes")
    with sound_or_clear(*at_a_point):
        assert model.log_posterior(**at) < np.inf
        assert not np.isnan(model.information(**at)).any()
    for make, causes in [
        (lambda: model.condition(**at), at_a_point),
        (model.fit, OF_A_SEARCH),
        (lambda: model.fit("posterior"), OF_A_SEARCH),
        (lambda: model.sample(20, chains=2, warmup=20, method=method, seed=1), OF_A_SEARCH),
    ]:
        result = None
        with sound_or_clear(*causes):
            result = make()
        if result is not None:
            assert_usable(result, axes, value)


@pytest.mark.filterwarnings("ignore::krongp.KrongpWarning")
def test_a_nugget_far_below_rounding_predicts_as_none_does():
    x, y = np.linspace(0, 1, 9) ** 2, np.cos(np.arange(9))
    fits = [kg.Model([x], y, nugget=tau, jitter=0).condition(1e-3) for tau in (0, 1e-300)]
    np.testing.assert_allclose(*[fit.predict([x + 0.01]).mean for fit in fits])
    repeated = kg.Model([[*x, 0]], [*y, 0], nugget=1e-200, jitter=0).condition(1e-3)
    assert repeated.predict([0]).mean == pytest.approx(0.5)


MODEL = kg.Model([A, B], smooth(), mean="linear")
FIT = MODEL.condition([1, 1])
CALLS = [
    (
        kg.Model,
        {
            "axes": [A, B],
            "y": smooth(),
            "kernel": kg.Matern(),
            "mean": "zero",
            "covariates": None,
            "prior": "reference",
            "nugget": 0,
            "jitter": 0,
        },
    ),
    (lambda a, y: kg.Model([a], y), {"a": A[:3], "y": A[:3] ** 2}),
    (
        lambda a, y, **rest: kg.Model.from_table({"a": a, "y": y}, **rest),
        {
            "a": A,
            "y": A**2,
            "factors": ["a"],
            "response": "y",
            "tolerance": None,
            "covariates": None,
        },
    ),
    (kg.Model.from_xarray, {"array": None}),
    (kg.Matern, {"alpha": 1, "isotropic": False}),
    (MODEL.log_likelihood, {"theta": [1, 2, 3], "sigma2": 1, "xi": [1, 1], "nugget": None}),
    (MODEL.fit, {"objective": "posterior", "roughness": False, "threads": 1}),
    (
        MODEL.sample,
        {"draws": 10, "chains": 1, "method": "gibbs", "seed": 1, "df": 3, "scale": 1, "threads": 1},
    ),
    (MODEL.chain(1).step, {"y": None}),
    (FIT.predict, {"axes": [A, B], "level": 0.5, "noise": False, "covariates": None, "draws": 1}),
    (lambda a: FIT.predict([a, B]), {"a": A}),
    (FIT.predict_points, {"X": [[1, 1]]}),
    (FIT.leave_one_out, {"factor": 0, "level": 0.5}),
    (FIT.simulate, {"axes": [A, B], "size": 1, "seed": 1}),
    (
        kg.simulate,
        {
            "axes": [A],
            "kernel": kg.Matern(),
            "xi": 1,
            "sigma2": 1,
            "mean": "constant",
            "theta": 1,
            "nugget": 0,
        },
    ),
    (lambda a, x: kg.KroneckerCholesky([a]).solve(x), {"a": np.eye(2), "x": [1, 2]}),
    (kg.KroneckerCholesky, {"matrices": None}),
]


# What a message may call an argument, besides its name.
ALIASES = {
    "a": [
        "axis",
        "axes",
        "matrix",
        "the table",
        "the prediction overflows",
        "n - q",
        "the array has",
    ],
    "axes": ["axis", "the prediction overflows"],
    "covariates": ["column"],
    "factors": ["column"],
    "matrices": ["matrix"],
    "response": ["column"],
    "size": ["a result of"],
    "tolerance": ["repeated cell", "one level"],
    "X": ["the prediction overflows"],
    "x": ["the array", "the result overflows"],
    "y": ["the table"],
}


@settings(max_examples=max(2000, settings().max_examples))
@given(st.sampled_from([(call, good, name) for call, good in CALLS for name in good]), junk)
def test_junk_in_any_argument(case, value):
    call, good, name = case
    if name in ("draws", "size") and isinstance(value, float) and 1e4 < value < 1e11:
        value = 1e4  # A valid request, which would only take long.
    with sound_or_clear(rf"\b{name}\b", *ALIASES.get(name, [])):
        result = call(**good | {name: value})
        if isinstance(result, kg.Prediction):
            assert_sound(result)
        elif isinstance(result, (float, np.ndarray)):
            assert not np.isnan(result).any()
