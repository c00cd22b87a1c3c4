"""How a result prints itself, on a terminal and in a notebook."""

import html
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

_MOST_NAMED = 8

KeyT = TypeVar("KeyT")
RowT = TypeVar("RowT")

_MIN_DIGITS = 4  # Enough to compare estimates, and short enough for eight columns on a line.
_MAX_DIGITS = 15  # All that a double is sure to hold.


def format_number(value: float, sd: float | None = None) -> str:
    """A few significant digits, and more where the value's `sd` is too small to show in those."""
    digits = _MIN_DIGITS
    while sd and digits < _MAX_DIGITS and abs(value) > sd * 10 ** (digits - 1):
        digits += 1
    return f"{value:.{digits}g}"


@dataclass(frozen=True)
class Report:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    footer: str = ""

    def text(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(len(line[i]) for line in lines) for i in range(len(self.header))]
        body = [
            "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
            for line in lines
        ]
        return "\n".join(filter(None, [self.title, *body, self.footer]))

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        footer = "".join(f"<p>{html.escape(line)}</p>" for line in self.footer.splitlines())
        # The classes stop MathJax from typesetting names that hold dollar signs.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(self.title)}</b></p>'
            f"<table><thead>{row(self.header, 'th')}</thead>"
            f"<tbody>{body}</tbody></table>{footer}</div>"
        )


class Printable:
    """Gives a class with a `_report` both of its representations."""

    __slots__ = ()

    def _report(self) -> Report:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


class PrintableMapping(Printable, Mapping[KeyT, RowT]):
    """A result that prints itself, and maps a key to each of its `_rows`."""

    _rows: dict[KeyT, RowT]

    def __getitem__(self, key: KeyT) -> RowT:
        return self._rows[key]

    def __iter__(self) -> Iterator[KeyT]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)


def listed(items: Any) -> str:
    """The first few; more would bury a message's point."""
    words = (
        f"{item:.12g}" if isinstance(item, float) else str(item) for item in items[:_MOST_NAMED]
    )
    return ", ".join(words) + ", ..." * (len(items) > _MOST_NAMED)
