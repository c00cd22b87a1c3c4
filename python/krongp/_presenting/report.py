"""Small tables, for a terminal and for a notebook."""

import html
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

KeyT = TypeVar("KeyT")
RowT = TypeVar("RowT")


def number(value: float, spread: float | None = None) -> str:
    """Four significant digits, and more where `spread` is too small to show in those."""
    digits = 4
    while spread and digits < 15 and abs(value) > spread * 10 ** (digits - 1):
        digits += 1
    return f"{value:.{digits}g}"


@dataclass(frozen=True)
class Table:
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


class Shown:
    """Gives a class with a `_table` both of its representations."""

    __slots__ = ()

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


class ShownMapping(Shown, Mapping[KeyT, RowT]):
    """A result that prints itself, and maps a key to each of its `_rows`."""

    _rows: dict[KeyT, RowT]

    def __getitem__(self, key: KeyT) -> RowT:
        return self._rows[key]

    def __iter__(self) -> Iterator[KeyT]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)
