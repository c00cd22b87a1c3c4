"""Words for a message about a cell: where it is, what it holds and why that is no number."""

import re
from typing import Any

import numpy as np

from .dates import DIGIT_FORMATS, is_iso_date, resembles_date, spells_dates
from .tables import index_of


def place(flat: int, shape: tuple[int, ...], source: Any = None) -> str:
    """Such as " in row 3", counting from 0, with any other label that `source` gives the row."""
    if len(shape) != 1:
        return f" in cell {tuple(map(int, np.unravel_index(flat, shape)))}" if shape else ""
    index = index_of(source)
    if index is None or str(index[flat]) == str(flat):
        return f" in row {flat}"
    return f" in row {flat} (labelled {index[flat]})"


def quoted(item: Any) -> str:
    return f"{item.item() if isinstance(item, (np.str_, np.bytes_)) else item!r:.60}"


def is_numeral(item: Any) -> bool:
    """Whether `item` is a number written as text."""
    try:
        return isinstance(item, (str, bytes)) and isinstance(float(item), float)
    except ValueError:
        return False


def not_a_number(name: str, item: Any, where: str) -> ValueError:
    if isinstance(item, (complex, np.complexfloating)):
        return ValueError(f"{name} is complex; pass its real or its imaginary part")
    if not isinstance(item, (str, bytes)):
        return ValueError(
            f"{name} holds {quoted(item)}{where}, which is not a number; pass real numbers"
        )
    if isinstance(item, str) and spells_dates([digits := item.strip()]):
        cure = (
            "convert it to numbers first, or if it is a date to dates, as by "
            f"pandas.to_datetime(values.astype(str), format={DIGIT_FORMATS[len(digits)]!r})"
        )
    elif is_numeral(item) or is_iso_date(item):
        cure = "convert it to numbers first"
    elif resembles_date(item):
        cure = "write dates as 2024-01-30, or convert them with pandas.to_datetime and its format="
    elif re.fullmatch(r"\s*[-+]?\d[\d.,'’\s]*([eE][-+]?\d+)?", str(item)):
        cure = "name the file's separators, as with decimal= and thousands= in pandas.read_csv"
    else:
        cure = "make it a number, or make it missing, as with na_values= in pandas.read_csv"
    return ValueError(f"{name} holds text, such as {quoted(item)}{where}; {cure}")
