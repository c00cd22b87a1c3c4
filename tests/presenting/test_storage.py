"""Saving and loading."""

import json
import os
import pickle
import stat
from pathlib import Path

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import krongp as kg
from references.problems import A, B, drawn, smooth

FIXTURES = Path(__file__).parents[1] / "fixtures"
DAYS = np.datetime64("2020-01-01") + np.arange(6)
GRID = {("lon", "lat"): [[0.3, 0.4]], "day": DAYS[:2] + np.timedelta64(12, "h")}
AT = {"covariates": [[[0.5], [0.1]]]}


def rich_model():
    """A model that uses every part of the format."""
    rng = np.random.default_rng(0)
    y = drawn((9, 6), nugget=0.1)[1]
    y[2, 3] = np.nan
    return kg.Model(
        {("lon", "lat"): np.column_stack([np.linspace(0, 1, 9), rng.random(9) / 5]), "day": DAYS},
        y,
        kernel=[kg.Matern(1.2, isotropic=True), kg.PowerExponential(1.5, rate=True)],
        mean=["1", "day"],
        covariates=rng.random((9, 6, 1)),
        prior=kg.EmpiricalBayes(5),
        nugget="estimate",
    )


@pytest.mark.parametrize(
    "make", [lambda m: m.fit(roughness=True), lambda m: m.sample(50, chains=1, seed=1)]
)
def test_a_loaded_result_is_identical(make, tmp_path):
    result = make(rich_model())
    result.save(tmp_path / "result")
    loaded = kg.load(tmp_path / "result")
    assert type(loaded) is type(result) and os.listdir(tmp_path) == ["result"]
    assert (repr(loaded), repr(loaded.model)) == (repr(result), repr(result.model))
    assert_array_equal(loaded.xi, result.xi)
    assert_array_equal(loaded.predict(GRID, **AT).lower, result.predict(GRID, **AT).lower)
    assert_array_equal(
        loaded.simulate(GRID, 3, seed=1, **AT), result.simulate(GRID, 3, seed=1, **AT)
    )


@pytest.mark.parametrize("kind", ["fit", "posterior", "chain"])
def test_version_1_files_still_open(kind):
    expected = json.loads((FIXTURES / "v1_expected.json").read_text())[kind]
    loaded = kg.load(FIXTURES / f"v1_{kind}.npz")
    assert loaded.model.xi_names == ("lon,lat", "day")
    got = loaded.step(5).theta if kind == "chain" else loaded.predict(GRID, **AT).upper.ravel()
    assert_allclose(got, expected, rtol=1e-7)


def calendar_chain():
    """A chain that uses every part of version 2."""
    months = cftime.num2date(30 * np.arange(6), "days since 2000-02-30", "360_day")
    sites = pd.DataFrame({"east": A, "height": np.cos(5 * A)}, list("abcdefg"))
    y = drawn((7, 6))[1]
    warming = np.outer(sites.height, np.arange(6.0))
    covariates = xr.DataArray(warming, dims=("site", "time"), name="warming")
    model = kg.Model({"east": sites.east, "time": months}, y, covariates=covariates)
    return model.chain(1), pd.DataFrame(y, sites.index)


def test_version_2_files_still_open():
    chain, y = calendar_chain()
    loaded = kg.load(FIXTURES / "v2_chain.npz")
    assert loaded.model.axes["time"][0] == cftime.datetime(2000, 2, 30, calendar="360_day")
    assert_allclose(loaded.model._read_y(y[::-1]), y)
    at = {"east": [0.3], "time": ["2000-03-15"], "warming": [0.5]}
    got, wanted = (c.model.condition([2, 0.01]).predict_points(at) for c in (loaded, chain))
    assert_allclose(got.upper, wanted.upper)


def test_emulators_and_outputs_of_version_2_still_open(tmp_path):
    expected = json.loads((FIXTURES / "v2_ensembles_expected.json").read_text())
    emulator = kg.load(FIXTURES / "v2_emulator.npz")
    found = emulator.predict({"rate": [0.02], "a": [0.4]})
    assert_allclose(found.upper.ravel(), expected["emulator"], rtol=1e-6)
    assert found.axes["day"][2] == np.datetime64("2024-01-03")
    emulator.export(tmp_path / "exported")
    assert (tmp_path / "exported").read_bytes() == (FIXTURES / "v1_exported.kge").read_bytes()
    with pytest.raises(ValueError, match="exported for C"):
        kg.load(tmp_path / "exported")
    posterior = kg.load(FIXTURES / "v2_outputs_posterior.npz")
    assert_allclose(posterior.predict({"a": [0.3]}).upper.ravel(), expected["posterior"], rtol=1e-7)
    chain = kg.load(FIXTURES / "v2_outputs_chain.npz")
    assert_allclose(chain.step(2).sigma2, expected["chain"], rtol=1e-7)


def test_combined_kernels_of_version_2_still_open():
    expected = json.loads((FIXTURES / "v2_kernels_expected.json").read_text())
    posterior = kg.load(FIXTURES / "v2_kernels_posterior.npz")
    assert repr(posterior.model.kernel) == expected["kernel"]
    assert posterior.model.solver == "structured"
    found = posterior.predict([[[10, 50]], [3.5, 30]])
    assert_allclose(found.upper.ravel(), expected["posterior"], rtol=1e-7)
    assert_allclose(kg.load(FIXTURES / "v2_kernels_chain.npz").step(0).share, expected["share"])


def test_an_imputed_field_of_version_2_still_opens():
    expected = json.loads((FIXTURES / "v2_field_expected.json").read_text())
    posterior = kg.load(FIXTURES / "v2_field_posterior.npz")
    assert posterior.model.kernel == (kg.MaternField(1, scales=2),) * 2
    assert (posterior.missing, posterior.complete_prior) == ("imputed", True)
    found = posterior.predict([[3, 8.5], [4]])
    assert_allclose(found.upper.ravel(), expected["posterior"], rtol=1e-4)
    chain = kg.load(FIXTURES / "v2_field_chain.npz")
    assert chain.missing == "imputed"
    assert_allclose(chain.step(0).ratio, expected["ratio"])
    assert_allclose(chain.step(2).xi, expected["chain"], rtol=1e-2)


def test_a_file_has_the_oldest_version_that_holds_it(tmp_path):
    for version, result in enumerate([rich_model().fit(), calendar_chain()[0]], 1):
        result.save(tmp_path / "result")
        with np.load(tmp_path / "result") as archive:
            assert json.loads(str(archive["header"]))["version"] == version


def test_loading_does_not_repeat_a_data_warning(tmp_path):
    y, height = smooth(), np.cos(np.arange(35.0)).reshape(7, 5)
    y[1, 1] = height[2, 2] = -9999
    with pytest.warns(kg.DataWarning) as caught:
        fit = kg.Model([20240101 + np.arange(7), B], y, covariates=height).condition([1, 1])
    assert len(caught) == 3
    fit.save(tmp_path / "fit")
    for again in (kg.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert again.model.y[1, 1] == -9999


def test_a_chain_with_a_mixture_for_its_proposal_still_resumes():
    chain = kg.load(FIXTURES / "v2_mixture_chain.npz")
    expected = json.loads((FIXTURES / "v2_mixture_expected.json").read_text())
    assert_allclose([chain.step().xi[0] for _ in expected], expected, rtol=1e-7)
    assert min(expected) < 7 < max(expected)


@pytest.fixture
def saved(tmp_path):
    kg.Model([A, B], smooth()).fit().save(tmp_path / "fit.npz")
    return tmp_path / "fit.npz"


def test_a_failed_write_keeps_the_old_file(saved, monkeypatch):
    def full_disk(file, **_):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="No space.*fit.npz"):
        kg.load(saved).save(saved)
    assert saved.read_bytes() == before and os.listdir(saved.parent) == ["fit.npz"]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
def test_a_replaced_file_has_its_permissions_before_it_has_data(saved, monkeypatch, mode):
    seen, savez = [], np.savez

    def watching(file, **arrays):
        seen.append(stat.S_IMODE(os.fstat(file.fileno()).st_mode))
        savez(file, **arrays)

    saved.chmod(mode)
    monkeypatch.setattr(np, "savez", watching)
    kg.load(saved).save(saved)
    assert seen == [mode] and stat.S_IMODE(saved.stat().st_mode) == mode


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")
def test_only_ordinary_files_are_replaced(saved):
    fit, pipe, link = kg.load(saved), saved.with_name("pipe"), saved.with_name("link")
    os.mkfifo(pipe)
    link.symlink_to(pipe)
    for path in (pipe, link):
        with pytest.raises(ValueError, match="is a pipe"):
            fit.save(path)
    with pytest.raises(IsADirectoryError):
        fit.save(saved.parent)
    assert pipe.is_fifo() and link.is_symlink()


def test_truncated_and_damaged_files(saved):
    whole = saved.read_bytes()
    flipped = bytes(byte ^ (i == 300) for i, byte in enumerate(whole))
    for content in (b"", whole[:3], whole[:500], whole[:-10], flipped):
        saved.write_bytes(content)
        with pytest.raises(ValueError, match="truncated or damaged"):
            kg.load(saved)


def test_foreign_files(saved):
    for write in (
        lambda: np.savez(saved, x=np.ones(3)),
        lambda: np.savez(saved, header="x"),
        lambda: saved.write_text("a,b"),
    ):
        write()
        with pytest.raises(ValueError, match="not a krongp file"):
            kg.load(saved)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header, arrays: header.update(version=3), "version 3, newer.*upgrade"),
        (lambda header, arrays: arrays.pop("y"), "may be damaged"),
        (lambda header, arrays: arrays.update(result_xi=np.ones(3)), "do not match"),
        (lambda header, arrays: arrays.update(y=np.array([print])), "allow_pickle"),
    ],
)
def test_newer_and_altered_files(saved, change, message):
    with np.load(saved) as archive:
        arrays = dict(archive)
    header = json.loads(str(arrays.pop("header")))
    change(header, arrays)
    np.savez(saved, header=json.dumps(header), **arrays)
    with pytest.raises(ValueError, match=message):
        kg.load(saved)
