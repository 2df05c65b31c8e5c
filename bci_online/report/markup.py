"""HTML pieces. Every text passes through `escape` here, since names come from files and streams."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

_STYLE = Path(__file__).with_name("page.css").read_text(encoding="utf-8")


def element(tag: str, text: str, kind: str = "") -> str:
    return f'<{tag} class="{kind}">{escape(text)}</{tag}>'


def table(rows: Sequence[Sequence[str]]) -> str:
    """An HTML table. The first row is the heading."""
    lines = ("".join(element("td" if index else "th", cell) for cell in row) for index, row in enumerate(rows))
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def tiles(items: Iterable[tuple[str, str]]) -> str:
    boxes = "".join(f"<div>{element('b', value)}{escape(label)}</div>" for value, label in items)
    return f'<div class="tiles">{boxes}</div>'


def grid(figures: Iterable[str]) -> str:
    return f'<div class="grid">{"".join(figures)}</div>'


def picture(title: str, caption: str, png_base64: str) -> str:
    image = f'<img alt="{escape(title)}" src="data:image/png;base64,{png_base64}">'
    return f"<figure><figcaption>{element('b', title)}{element('span', caption)}</figcaption>{image}</figure>"


def page(title: str, parts: Iterable[str]) -> str:
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>"
        f"<body>{element('h1', title)}{''.join(parts)}</body></html>"
    )
