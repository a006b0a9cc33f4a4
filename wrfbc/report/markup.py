"""Builds the report's HTML. All text is escaped, unless it is an `Html` string that was made here."""

import base64
import html
import io
from collections.abc import Iterable, Sequence

from matplotlib.figure import Figure

GENERATOR = '<meta name="generator" content="wrfbc report">'
_DPI = 110
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2329; background: white; max-width: 72rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { border-bottom: 2px solid #1c2329; margin-top: 3rem }
h3 { margin: 2rem 0 .4rem }
p, li { max-width: 52rem }
img { display: block; max-width: 100%; height: auto; margin: 1rem 0; break-inside: avoid }
table { border-collapse: collapse; margin: .8rem 0; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .15rem 1.2rem .15rem 0; border-bottom: 1px solid #d8dde1 }
td:first-child { min-width: 7rem }
summary { cursor: pointer; color: #14508c }
.note { border-left: 4px solid #c98a00; background: #fdf7e7; padding: .4rem .8rem }
"""


class Html(str):
    """A string that is already markup, and must not be escaped again."""


def joined(parts: Iterable[str]) -> Html:
    """Join markup and plain text into markup, escaping the text."""
    return Html("".join(part if isinstance(part, Html) else html.escape(part) for part in parts))


def tag(name: str, *children: str, **attributes: str) -> Html:
    """Return an HTML element with its content and attributes."""
    listed = "".join(f' {key.rstrip("_")}="{html.escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{listed}>{joined(children)}</{name}>" + "\n" * (name not in ("a", "b", "td", "th")))


def note(text: str) -> Html:
    return tag("p", text, class_="note")


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    top = [tag("tr", *(tag("th", cell) for cell in head))] if head else []
    return tag("table", *top, *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))


def picture(figure: Figure, description: str) -> Html:
    """Return a figure as an image element, with the PNG embedded in it."""
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=_DPI)
    data = base64.b64encode(buffer.getvalue()).decode()
    return Html(f'<img alt="{html.escape(description)}" src="data:image/png;base64,{data}">\n')


def document(title: str, body: Iterable[str]) -> str:
    return (
        f'<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n{GENERATOR}\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; """
        """style-src 'unsafe-inline'">\n"""
        f"{tag('title', title)}<style>{_STYLE}</style>\n</head>\n{tag('body', *body)}</html>\n"
    )
