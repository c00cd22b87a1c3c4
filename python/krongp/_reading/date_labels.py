"""Compares dates with labels that only resemble them, such as 20240329 and "29/03/2024"."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .columns import Column
from .dates import resembles_date

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ORDINAL_DIGITS = 7


def date_texts(labels: NDArray[Any]) -> list[str]:
    """The labels as text if they all resemble dates, and otherwise none."""
    texts = []
    for label in labels.flat:
        texts.append(str(label).strip().removesuffix(".0"))
        if not resembles_date(texts[-1]):
            return []
    return texts


def _spells(text: str, date: Any, day_first: bool) -> bool:
    """Whether `text` is `date`, in as many fields as it has."""
    if not hasattr(date, "timetuple"):  # A year beyond those of Python's dates.
        return False
    year, month, day, *time, _, day_of_year, _ = date.timetuple()
    if text.isdigit() and len(text) == _ORDINAL_DIGITS:
        return text == f"{year}{day_of_year:03d}"
    if text.isdigit():
        return "".join(f"{field:02d}" for field in (year, month, day, *time)).startswith(text)
    words = re.findall(r"\d+|[a-z]{3,}", text.lower())
    given = [int(word) if word.isdigit() else word[:3] for word in words]
    given = [_MONTHS.index(word) + 1 if word in _MONTHS else word for word in given]
    fields = [*((day, month) if day_first else (month, day)), year, *time]
    if len(words[2]) == 2:
        fields[2] %= 100
    return given == fields[: len(given)]


def spell_in_order(texts: list[str], levels: Column) -> bool:
    """Whether each text is the date in its place, all with the day first or all with the month."""
    dates = (levels if levels.dtype.kind == "O" else levels.astype(np.dtype("M8[s]"))).tolist()
    return any(
        all(_spells(text, date, day_first) for text, date in zip(texts, dates, strict=True))
        for day_first in (True, False)
    )
