"""Saving and loading."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import krongp as kg
from problems import A, B, drawn, smooth

FIXTURES = Path(__file__).parent / "fixtures"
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
        (lambda header, arrays: header.update(version=2), "version 2, newer.*upgrade"),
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
