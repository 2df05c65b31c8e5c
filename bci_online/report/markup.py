"""HTML pieces. Every text passes through `escape` here, since names come from files and streams."""

from collections.abc import Iterable, Sequence
from html import escape

_STYLE = """
body { font: 17px/1.5 system-ui, sans-serif; color: #1b2733; background: #fff; max-width: 1120px; margin: 0 auto;
  padding: 16px 28px 48px; overflow-wrap: anywhere }
h1 { font-size: 28px; margin-bottom: 8px } h2 { margin-top: 40px; border-bottom: 1px solid #d5dce3; padding-bottom: 4px }
table { border-collapse: collapse; margin: 12px 0; font-variant-numeric: tabular-nums; overflow-wrap: break-word }
th, td { text-align: left; padding: 6px 24px 6px 0; border-bottom: 1px solid #e6ebf0 } th { color: #4d5d6c; font-size: 15px }
.grid { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 440px), 1fr)); gap: 28px; margin: 16px 0 }
figure { margin: 0; break-inside: avoid } figure img { width: 100% } figure b { display: block }
figcaption span { color: #4d5d6c; font-size: 15px }
.tiles { display: flex; flex-wrap: wrap; gap: 12px } .tiles div { background: #f1f4f7; border-radius: 8px; padding: 12px 16px;
  flex: 1 1 170px; color: #4d5d6c; font-size: 15px } .tiles b { display: block; font-size: 28px; color: #1b2733 }
.notice { border-left: 5px solid #e69f00; background: #fdf6e7; padding: 10px 14px }
"""


def element(tag: str, text: str, kind: str = "") -> str:
    return f'<{tag} class="{kind}">{escape(text)}</{tag}>'


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the heading."""
    lines = ("".join(element("td" if index else "th", cell) for cell in row) for index, row in enumerate(rows))
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def tiles(items: Iterable[tuple[str, str]]) -> str:
    return (
        '<div class="tiles">'
        + "".join(f"<div>{element('b', value)}{escape(label)}</div>" for value, label in items)
        + "</div>"
    )


def grid(figures: Iterable[str]) -> str:
    return f'<div class="grid">{"".join(figures)}</div>'


def picture(title: str, caption: str, png_base64: str) -> str:
    image = f'<img alt="{escape(title)}" src="data:image/png;base64,{png_base64}">'
    return f"<figure><figcaption>{element('b', title)}{element('span', caption)}</figcaption>{image}</figure>"


def page(title: str, parts: Iterable[str]) -> str:
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style><body>{element('h1', title)}{''.join(parts)}</body></html>"
    )
