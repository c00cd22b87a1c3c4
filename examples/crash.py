"""The example of Section 4.5, on SYNTHETIC data: the paper's crash data are not public.

python examples/crash.py [folder]    writes the counterparts of Figures 1 and 2
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import krongp as kg

SPEEDS = np.linspace(30, 62, 9)  # km/h
TIMES = np.linspace(3, 57, 19)  # ms after impact
PRIORS = ["reference", "independence-jeffreys", "jeffreys-rule", "empirical-bayes"]


def simulate_crashes() -> np.ndarray:
    """Velocity less impact velocity, in km/h, of a mass that crushes against a wall.

    The force grows with the crush and the speed, and peaks as each of three members buckles.
    """
    step = 1e-5
    crush, velocity, history = np.zeros_like(SPEEDS), SPEEDS / 3.6, []
    for _ in range(round(TIMES[-1] / 1000 / step) + 1):
        history.append(3.6 * velocity - SPEEDS)
        members = sum(150 * np.exp(-(((crush - at) / 0.025) ** 2)) for at in (0.1, 0.27, 0.45))
        velocity = np.maximum(velocity - step * (20 + 330 * crush + 5 * velocity + members), 0)
        crush = crush + step * velocity
    return np.array(history)[np.round(TIMES / 1000 / step).astype(int)].T


def plot_curves(y: np.ndarray) -> plt.Figure:
    figure, panel = plt.subplots(figsize=(7, 4), layout="constrained")
    for speed, curve, colour in zip(SPEEDS, y, plt.cm.viridis(np.linspace(0, 0.9, 9)), strict=True):
        panel.plot(TIMES, curve, ".-", color=colour, label=f"{speed:.0f} km/h")
    panel.set(
        xlabel="time after impact (ms)",
        ylabel="relative velocity (km/h)",
        title="Synthetic crash simulator",
    )
    figure.legend(loc="outside right center", title="impact")
    return figure


def plot_posteriors(posteriors: dict[str, kg.Posterior], fit: kg.Fit) -> plt.Figure:
    def columns(result: kg.Fit | kg.Posterior) -> list[np.ndarray]:
        return [
            result.xi[..., 0],
            result.xi[..., 1],
            1 / np.asarray(result.sigma2),
            result.theta[..., 0],
        ]

    figure, panels = plt.subplots(2, 2, figsize=(9, 6.4), layout="constrained")
    names = [r"$\beta_v$", r"$\beta_t$", r"precision $1/\sigma^2$", r"$\theta$"]
    for i, (panel, name, estimate) in enumerate(zip(panels.flat, names, columns(fit), strict=True)):
        x = np.linspace(*np.quantile(columns(posteriors["reference"])[i], [1e-4, 1 - 1e-4]), 200)
        for prior, posterior in posteriors.items():
            panel.plot(
                x, stats.gaussian_kde(columns(posterior)[i].ravel()[::3], 0.25)(x), label=prior
            )
        if i < 3:
            panel.plot(
                x, stats.expon.pdf(x, scale=10 * estimate), "k:", label="empirical Bayes prior"
            )
        panel.plot(estimate, 0, "k^", clip_on=False, label="maximum likelihood")
        panel.set(xlabel=name, ylim=0, yticks=[])
        panel.locator_params("x", nbins=5)
    figure.suptitle("Posterior densities for the synthetic crash data")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def main(folder: Path) -> dict[str, kg.Posterior]:
    y, posteriors = simulate_crashes(), {}
    for prior in PRIORS:
        model = kg.Model(
            {"v": SPEEDS, "t": TIMES},
            y,
            kernel=kg.PowerExponential(2, rate=True),
            mean=["v*t"],
            prior=prior,
        )
        posteriors[prior] = model.sample(
            49_500, warmup=500, chains=1, method="gibbs", df=3, scale=1.7, seed=1
        )
        print(posteriors[prior], end="\n\n")
    plot_curves(y).savefig(folder / "crash_curves.png", dpi=100)
    plot_posteriors(posteriors, model.fit()).savefig(folder / "crash_posteriors.png", dpi=100)
    return posteriors


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
