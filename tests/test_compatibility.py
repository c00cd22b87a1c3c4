"""The import paths and the pickles of release 0.1.0 keep working."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import krongp as kg
from references.release import FIXTURES, numbers
from references.subprocesses import run

EXPECTED = json.loads((FIXTURES / "release_expected.json").read_text())
RELEASED_NAMES = {
    "chain": "Chain Draw",
    "datasets": "Dataset engine",
    "errors": "NumericalError KrongpWarning JitterWarning AccuracyWarning ConvergenceWarning "
    "relay warn withheld",
    "fit": "Fit",
    "kernels": "Kernel PowerExponential Matern RationalQuadratic Spherical FAMILIES DEFAULT_KERNEL",
    "kronecker": "KroneckerCholesky simulate",
    "model": "Model Propriety",
    "posterior": "Posterior METHODS",
    "prediction": "Prediction",
    "priors": "EmpiricalBayes PRIORS parse_prior",
    "sklearn": "KrongpRegressor find_factors",
    "storage": "FORMAT VERSION load save",
    "study": "Coverage CoverageStudy Outcome Prior coverage_study",
    "summary": "Summary MAX_R_HAT MIN_ESS convergence_problem tail_probability",
    "_native": "available_levels core",
    "_running": "Bar",
}


@pytest.fixture
def released():
    return pickle.loads((FIXTURES / "release_objects.pickle").read_bytes())


@pytest.mark.parametrize("module", RELEASED_NAMES)
def test_a_released_module_has_its_names(module):
    names, imported = RELEASED_NAMES[module].split(), {}
    exec(f"from krongp.{module} import {', '.join(names)}", imported)
    for name in names:
        assert imported[name] is getattr(getattr(kg, module), name)
        assert name not in kg.__all__ or imported[name] is getattr(kg, name)


def test_released_paths_work_in_a_fresh_interpreter():
    modules = [name for name in RELEASED_NAMES if name != "sklearn"]  # That one is on request.
    code = f"""
        import krongp.model
        print([name for name in {modules} if not hasattr(krongp, name)])
    """
    assert run(code, prelude="") == "[]\n"


@pytest.mark.parametrize("name", EXPECTED)
def test_a_released_pickle_gives_what_it_gave(released, name):
    for item in (released[name], pickle.loads(pickle.dumps(released[name]))):
        assert type(item).__name__ == name and repr(item)
        # The empirical Bayes prior comes from a search, which stops within its own tolerance.
        # One of the numbers is a zero, whose rounding differs between instruction sets.
        rtol = 1e-4 if name == "Model" else 1e-9
        assert_allclose(numbers(item), EXPECTED[name], rtol=rtol, atol=1e-15)


def test_a_released_chain_goes_on(released):
    chain = released["Chain"]
    assert np.isfinite(chain.step(3, y=chain.model.y + 1).xi).all()


@pytest.mark.parametrize("name", ["Fit", "Posterior", "Chain"])
def test_a_released_pickle_can_be_saved(released, name, tmp_path):
    kg.storage.save(released[name], tmp_path / "saved.npz")
    assert_allclose(numbers(kg.load(tmp_path / "saved.npz")), EXPECTED[name], rtol=1e-9)
