"""Every instruction set that this machine runs gives the same answers."""

import json

import pytest
from numpy.testing import assert_allclose

import krongp as kg
from krongp._native import available_levels
from references.subprocesses import run

PROGRAM = """
import json
values = []
for shape in [(5, 5), (19, 9), (51, 26, 3), (250, 2)]:
    axes, y = drawn(shape)
    holed = np.where(y == y.max(), np.nan, y)
    for kernel in [kg.PowerExponential(), kg.Matern(0.8), kg.RationalQuadratic(), kg.Spherical()]:
        for bend, data, nugget in [(1, y, 0), (1.1, y, 0), (1, holed, 0), (1, holed, 0.1)]:
            options = {"kernel": kernel, "mean": "linear", "nugget": nugget}
            model = kg.Model([a**bend for a in axes], data, **options)
            xi = [0.7 * (size - 1) for size in shape]
            values += [model.log_prior(xi), model.log_marginal_likelihood(xi)]
print(json.dumps([kg.build_info()["simd"], values]))
"""


def test_every_level_gives_the_same_densities():
    results = [json.loads(run(PROGRAM, KRONGP_SIMD=level)) for level in available_levels()]
    assert [name for name, _ in results] == available_levels()
    for _, values in results:
        assert_allclose(values, results[0][1], rtol=1e-10, atol=1e-9, equal_nan=False)


def test_the_fastest_level_is_the_default():
    assert run("print(kg.build_info()['simd'])", KRONGP_SIMD="").strip() == available_levels()[-1]
    assert tuple(map(int, kg.build_info()["eigen"].split("."))) >= (3, 4, 0)


def test_an_unknown_level_is_refused():
    with pytest.raises(AssertionError, match="KRONGP_SIMD is 'mmx'"):
        run("", KRONGP_SIMD="mmx")
