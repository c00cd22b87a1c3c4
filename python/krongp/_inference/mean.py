"""The mean's monomials, from names such as "v*t" and "t^2"."""

import re
from collections.abc import Sequence
from typing import Any

Powers = tuple[tuple[int, ...], ...]


def _parse_term(term: Any, names: Sequence[str]) -> tuple[int, ...]:
    if not isinstance(term, str):
        raise TypeError(f'mean holds {term!r:.60}; pass monomials as text, such as "1" or "v*t"')
    powers = [0] * len(names)
    parts = [term] if term in names else term.replace("**", "^").split("*")
    for part in () if term.strip() == "1" else parts:
        match = re.fullmatch(r"(.*?)\s*\^\s*(\d{1,4})\s*", part) if part not in names else None
        name, power = (match[1], int(match[2])) if match else (part, 1)
        name = name if name in names else name.strip()
        if name not in names:
            raise ValueError(
                f"the mean term {term!r} uses {name!r}, but the columns are {list(names)}; write "
                'products of whole powers of those, such as "a*b^2", or "1"'
            )
        powers[names.index(name)] += power
    return tuple(powers)


def parse_mean(mean: str | Sequence[str], names: Sequence[str]) -> Powers:
    """For each term, the power of each column."""
    if isinstance(mean, str):
        counts = {"zero": 0, "constant": 1, "linear": 1 + len(names)}
        if mean not in counts:
            raise ValueError(
                f'mean is {mean!r}; pass "zero", "constant", "linear" or a list such as [{mean!r}]'
            )
        return tuple(tuple(int(j == i + 1) for i in range(len(names))) for j in range(counts[mean]))
    if not isinstance(mean, Sequence):
        raise TypeError(f"mean is {mean!r:.60}; pass a name or a list of monomials")
    return tuple(_parse_term(term, names) for term in mean)


def term_name(powers: Sequence[int], names: Sequence[str]) -> str:
    parts = [n if p == 1 else f"{n}^{p}" for n, p in zip(names, powers, strict=True) if p]
    return "*".join(parts) or "intercept"
