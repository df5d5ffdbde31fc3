"""Turn Markdown, LaTeX and code into HTML. Formulas become MathML, which browsers typeset."""

import html
import itertools
import re
from collections.abc import Mapping

import pygments
from markdown_it import MarkdownIt
from math_core import LatexError, LatexToMathML
from pygments.formatters import HtmlFormatter
from pygments.lexers import get_lexer_by_name
from pygments.util import ClassNotFound

from fraclib.runner.pages.links import Links

_MATH = re.compile(
    r"""
      ^[ ]*(?P<fence>`{3,}|~{3,}) .*? ^[ ]*(?P=fence)  # Code holds no formulas.
    | (?P<ticks>`+) (?:(?!\n\n).)+? (?P=ticks)
    | \$\$ (?P<display>.+?) \$\$
    | (?P<environment> \\begin\{(?P<name>[a-z]+\*?)\} .+? \\end\{(?P=name)\} )
    | \\.                                              # An escaped dollar sign is text.
    | \$ (?P<inline> (?:\\.|[^$\\\n]|\n(?!\n))+ ) \$
    """,
    re.VERBOSE | re.DOTALL | re.MULTILINE,
)
_HELD = re.compile("\ue000(\\d+)\ue001")
_ROW_GAP = re.compile(r"(?<=\\\\)\[[\d.]+(pt|em|ex|mm)\]")  # The converter would print it.


def formula(latex: str, display: bool) -> str:
    """Return MathML, or else the LaTeX itself, with the reason as its tooltip."""
    converter = LatexToMathML(allow_unreliable_rendering=True, fancy_error=False)
    try:
        mathml = converter.convert_with_local_state(_ROW_GAP.sub("", latex), displaystyle=display)
    except LatexError as error:
        return (
            f'<code class="untypeset" title="{html.escape(str(error))}">{html.escape(latex)}</code>'
        )
    return f'<span class="display">{mathml}</span>' if display else mathml


def latex(text: str) -> str:
    """Typeset a text/latex output, which is text with formulas in it or one bare formula."""
    held, formulas = _hold_formulas(text)
    return _restore(html.escape(held), formulas) if formulas else formula(text, display=True)


def code(source: str, language: str = "python") -> str:
    """Return highlighted code, for a `pre` element."""
    try:
        lexer = get_lexer_by_name(language)
    except ClassNotFound:
        return html.escape(source)
    return pygments.highlight(source, lexer, HtmlFormatter(nowrap=True))


def markdown(text: str, links: Links, attachments: Mapping[str, Mapping[str, str]]) -> str:
    """Render a Markdown cell as JupyterLab does: formulas first, so that `*` and `|` stay."""
    held, formulas = _hold_formulas(text)
    parser = MarkdownIt("commonmark", {"highlight": lambda source, name, _: code(source, name)})
    tokens = parser.enable(["table", "strikethrough"]).parse(held)
    for opening, token in itertools.pairwise(tokens):
        children = token.children or []
        if opening.type == "heading_open":
            words = _HELD.sub("", "".join(child.content for child in children))
            opening.attrs["id"] = words.strip().replace(" ", "-")
        for child in children:
            if child.type == "link_open" and (href := links.href(str(child.attrs.pop("href")))):
                child.attrs["href"] = href
            elif child.type == "image":
                address = str(child.attrs["src"])
                attached = attachments.get(address.removeprefix("attachment:"), {})
                inline = (f"data:{kind};base64,{data}" for kind, data in attached.items())
                child.attrs["src"] = next(inline, None) or links.picture(address)
    return _restore(parser.renderer.render(tokens, parser.options, {}), formulas)


def _hold_formulas(text: str) -> tuple[str, list[str]]:
    """Put a numbered mark in the place of each formula, and return the formulas as MathML."""
    formulas: list[str] = []

    def hold(match: re.Match[str]) -> str:
        source = match["display"] or match["environment"] or match["inline"]
        if not source:
            return match[0]
        if text[text.rfind("\n", 0, match.start()) + 1 :].startswith(">"):  # In a quotation.
            source = source.replace("\n>", "\n")
        display = not match["inline"] or (text == match[0] and source.startswith(r"\displaystyle"))
        formulas.append(formula(source, display))
        return f"\ue000{len(formulas) - 1}\ue001"

    text = text.replace("\ue000", "")
    return _MATH.sub(hold, text), formulas


def _restore(page: str, formulas: list[str]) -> str:
    page = re.sub("<[^<>]*>", lambda tag: _HELD.sub("", tag[0]), page)  # None in an attribute.
    return _HELD.sub(lambda mark: formulas[int(mark[1])], page)
