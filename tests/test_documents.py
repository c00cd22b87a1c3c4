"""The code in the README, the docs and the Python examples runs, and does what it says."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import krongp as kg

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"-?\d+\.?\d*(?:e[+-]?\d+)?"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_a_pages_code_runs_and_prints_what_it_shows(page, tmp_path, monkeypatch, capsys):
    """Draws differ between instruction sets, so output is compared without its numbers."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for code, shown in re.findall(
        r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", page.read_text(), re.S
    ):
        exec(compile(code, str(page), "exec"), names)
        printed = capsys.readouterr().out
        assert (
            not shown or re.sub(NUMBER, "#", printed).split() == re.sub(NUMBER, "#", shown).split()
        )
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
    targets = re.findall(r"\]\((?!http)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text()
    members = [
        name
        for owner in (kg.Model, kg.Posterior, kg.Prediction, kg.Chain, kg.Emulator)
        for name in dir(owner)
    ]
    assert [name for name in kg.__all__ + members if name[0] != "_" and name not in text] == []


def test_the_demo_converges_and_predicts(capsys):
    posterior = runpy.run_path(ROOT / "examples" / "demo.py")["posterior"]
    assert max(row["r_hat"] for row in posterior.summary().values()) <= 1.01
    assert "95% intervals" in capsys.readouterr().out


def test_the_crash_example_is_robust_to_the_prior(tmp_path):
    posteriors = runpy.run_path(ROOT / "examples" / "crash.py")["main"](tmp_path)
    plt.close("all")
    for posterior in posteriors.values():
        reference = posteriors["reference"].xi[0]
        assert (np.abs(posterior.xi[0].mean(0) - reference.mean(0)) < reference.std(0)).all()
    assert len(posteriors) == 4 and len(list(tmp_path.glob("*.png"))) == 2


def test_the_calibration_example_recovers_its_input():
    example = runpy.run_path(ROOT / "examples" / "calibration.py")
    lower, upper = np.quantile(example["calibrate"](), [0.005, 0.995])
    assert lower < example["TRUE_DAMPING"] < upper < lower + 0.05


def test_the_epidemic_example_recovers_its_inputs(tmp_path, capsys):
    example = runpy.run_path(ROOT / "examples" / "epidemic.py")
    logs, errors = example["main"](tmp_path)
    plt.close("all")
    assert (np.abs(logs - np.log(list(example["TRUTH"].values()))) < 3 * errors).all()
    assert errors[:2].max() < 0.1
    assert "The intervals hold" in capsys.readouterr().out and len(list(tmp_path.iterdir())) == 4


def test_the_seasonal_example_forecasts_its_cycle(tmp_path):
    forecast, later = runpy.run_path(ROOT / "examples" / "seasons.py")["main"](tmp_path)
    assert np.mean((forecast.lower < later) & (later < forecast.upper)) > 0.85
    assert np.std(forecast.mean - later) < np.std(later) / 3


def test_the_cloud_example_fills_its_map(tmp_path, capsys):
    filled, held = runpy.run_path(ROOT / "examples" / "clouds.py")["main"](tmp_path)
    assert 0.92 < held < 0.98 and "imputed" in capsys.readouterr().out
    assert filled["mean"].dims == ("lat", "lon") and filled["sd"].attrs["units"] == "degC"
    assert (tmp_path / "clouds.png").exists() and (tmp_path / "filled.nc").exists()
