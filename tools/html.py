"""Small pieces of HTML. A plain `str` is always escaped, so a user's words can only be text."""

import base64
import html
import io
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MARK = b"<!doctype html><!-- Volition report -->"  # only a file that starts so is replaced
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Html(str):
    """Markup that is already escaped."""


Content = str | None | Iterable["Content"]


def tag(name: str, *content: Content, **attributes: str) -> Html:
    """`kind` stands for the class attribute."""
    written = "".join(
        f' {"class" if key == "kind" else key}="{html.escape(value)}"'
        for key, value in attributes.items()
    )
    return Html(f"<{name}{written}>" + ("" if name == "img" else f"{join(content)}</{name}>"))


def join(content: Content) -> Html:
    if content is None or isinstance(content, Html):
        return content or Html()
    if isinstance(content, str):
        return Html(html.escape("".join(c if c.isprintable() else " " for c in content)))
    return Html("".join(map(join, content)))


def section(title: str, *content: Content) -> Html:
    return tag("section", tag("h2", title), content)


def note(*content: Content) -> Html:
    return tag("p", content, kind="note")


def table(head: Sequence[str], rows: Iterable[Sequence[Content]]) -> Html:
    top = tag("thead", tag("tr", (tag("th", each, scope="col") for each in head)))
    body = tag("tbody", (tag("tr", (tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", top, body), kind="wide")


def facts(rows: Iterable[tuple[str, Content]]) -> Html:
    return tag("dl", (tag("div", tag("dt", name), tag("dd", words)) for name, words in rows))


def picture(figure: "Figure", title: str, caption: str) -> Html:
    """Draw `figure` inside `style.drawing()`, and call this there too."""
    file = io.BytesIO()
    figure.savefig(file, format="svg", dpi=130, metadata={"Date": None, "Creator": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}"
    words = tag("figcaption", tag("b", f"{title}. "), caption)
    return tag("figure", tag("img", src=source, alt=title), words)


def page(title: str, *content: Content) -> bytes:
    style = (
        resources.files(__package__).joinpath("report", "report.css").read_text(encoding="utf-8")
    )
    head = tag(
        "head",
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width">'),
        Html(f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'),
        tag("title", title),
        tag("style", Html(style)),
    )
    footer = tag("footer", "Volition is research software, not a certified medical device.")
    body = tag("body", tag("main", content), footer)
    return MARK + tag("html", head, body, lang="en").encode(errors="replace")
