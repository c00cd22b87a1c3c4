"""Repeats Table 2 of Paulo (2005) in NumPy alone, and rewrites that table in docs/paper.md.

Each posterior is taken on a grid of log beta, so neither the core nor a Markov chain has a part in
it. Intervals come from independent draws: a node by its weight, then sigma2 and theta exactly.
"""

import numpy as np

from common import markdown, publish
from table2 import BLOCKS, GRID, PRIORS

Setting = tuple[tuple[float, float], tuple[float, float], str]

SIGMA2, THETA, MULTIPLE = 1.5, 1.0, 10
REPLICATES, DRAWS = 2000, 2000
# From ranges thousands of times the design's width to ones that leave neighbours uncorrelated.
LOG_BETA, STEP = np.linspace(-9, 5, 81, retstep=True)
NODES = np.exp(np.stack(np.meshgrid(LOG_BETA, LOG_BETA, indexing="ij"), -1).reshape(-1, 2))
CELLS = np.stack(np.meshgrid(*GRID, indexing="ij"), -1).reshape(-1, 2)
N = len(CELLS)


def log_root_information(inverse: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """Half the log determinant of the traces of products, at each node."""
    products = np.stack([matrix @ inverse for matrix in matrices], 1)
    return np.linalg.slogdet(np.einsum("giab,gjba->gij", products, products))[1] / 2


class Posteriors:
    """A setting's data sets, and all that their posteriors need at each node."""

    def __init__(self, setting: Setting, rng: np.random.Generator) -> None:
        beta, alphas, mean = setting
        powers = np.abs(CELLS[:, None] - CELLS) ** alphas
        x = CELLS[:, 0] if mean == "x0" else np.ones(N)
        root = np.linalg.cholesky(SIGMA2 * np.exp(-powers @ beta))
        y = THETA * x + rng.standard_normal((REPLICATES, N)) @ root.T

        # Whitened by the correlation's Cholesky factor, which keeps long ranges accurate.
        sigma = np.exp(-np.einsum("abk,gk->gab", powers, NODES))
        lower = np.linalg.cholesky(sigma)
        whiten = np.linalg.inv(lower)
        white_x = whiten @ x
        self.gram = (white_x**2).sum(1)
        residual = np.eye(N) - white_x[:, :, None] * white_x[:, None] / self.gram[:, None, None]
        self.theta = y @ np.einsum("ga,gab->bg", white_x, whiten) / self.gram
        self.squares = np.stack([((y @ each.T) ** 2).sum(1) for each in residual @ whiten], 1)
        log_det = 2 * np.log(np.diagonal(lower, axis1=1, axis2=2)).sum(1)
        self.log_determinants = -(log_det + np.log(self.gram)) / 2

        matrices = [sigma, -powers[..., 0] * sigma, -powers[..., 1] * sigma]
        matrices = [whiten @ matrix @ whiten.mT for matrix in matrices]
        jeffreys = log_root_information(np.eye(N), matrices)
        # The log prior at each node, and the posterior's degrees of freedom.
        self.objective = {
            "reference": (log_root_information(residual, matrices), N - 1),
            "independence-jeffreys": (jeffreys, N - 1),
            "jeffreys-rule": (jeffreys + np.log(self.gram) / 2, N),
        }
        self.log_jacobian = np.log(NODES).sum(1)

    def draws(self, replicate: int, prior: str, rng: np.random.Generator) -> dict[str, np.ndarray]:
        squares = self.squares[replicate]
        if prior == "empirical-bayes":
            best = np.argmax(self.log_determinants - (N - 1) / 2 * np.log(squares))
            log_prior, freedom = -NODES @ (1 / (MULTIPLE * NODES[best])), N + 1
            squares = squares + 2 * squares[best] / (N - 1) / MULTIPLE
        else:
            log_prior, freedom = self.objective[prior]
        logs = log_prior + self.log_jacobian + self.log_determinants - freedom / 2 * np.log(squares)
        mass = np.cumsum(np.exp(logs - logs.max()))
        node = np.searchsorted(mass, (np.arange(DRAWS) + rng.random()) / DRAWS * mass[-1])
        sigma2 = squares[node] / rng.chisquare(freedom, DRAWS)
        return {
            "sigma2": sigma2,
            "theta[0]": rng.normal(self.theta[replicate, node], np.sqrt(sigma2 / self.gram[node])),
            "xi[0]": NODES[node, 0] * np.exp(STEP * (rng.random(DRAWS) - 0.5)),
        }


def study(setting: Setting) -> dict[tuple[str, str], str]:
    """The coverage and mean length, by prior and parameter."""
    rng = np.random.default_rng(2005)
    posteriors = Posteriors(setting, rng)
    truth = {"sigma2": SIGMA2, "theta[0]": THETA, "xi[0]": setting[0][0]}
    cells = {}
    for prior in PRIORS:
        draws = (posteriors.draws(replicate, prior, rng) for replicate in range(REPLICATES))
        ends = [np.quantile([each[name] for name in truth], [0.025, 0.975], 1) for each in draws]
        for (name, value), (lower, upper) in zip(truth.items(), np.transpose(ends), strict=True):
            coverage = np.mean((lower <= value) & (value <= upper))
            cells[prior, name] = f"{coverage:.3f}, {np.mean(upper - lower):.2f}"
    return cells


def main() -> None:
    studies = {setting: study(setting) for setting in {block[1] for block in BLOCKS}}
    rows = [
        [block, *(studies[setting][prior, name] for prior in PRIORS)]
        for block, setting, name, _ in BLOCKS
    ]
    publish("paper.md", "quadrature", markdown(["Block", *PRIORS], rows))


if __name__ == "__main__":
    main()
