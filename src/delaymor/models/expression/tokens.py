"""Splitting an expression into numbers, names and signs."""

import re
from dataclasses import dataclass

from delaymor.errors import ExpressionError

MAX_LENGTH = 100_000
FUNCTIONS = ("sqrt", "sinh", "cosh", "tanh", "coth", "exp", "log")

# Each replacement is one character, so that positions in the user's own text stay right.
_PLAIN = str.maketrans("−–—‐‑·×⋅∙•∗÷∕⁄＋（）", "-----******///+()")
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺ˢ", "0123456789-+s")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<word>[A-Za-z_]+|[π√])|(?P<raised>[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹ˢ]+)"
    r"|(?P<sign>\*\*|[-+*/^()\[\]{},;])|(?P<space>[\s\u200b\ufeff]+)"
)
_NAME = re.compile("|".join([*FUNCTIONS, "pi", "s", "z", "e"]))
_HEADING = re.compile(r"[\s\ufeff]*[^\W\d][\w']*\s*(\(\s*[sSzZ]\s*\))?\s*:?=")


@dataclass(frozen=True)
class Token:
    """A "number", a "name", a sign or the "end", with its place in the text."""

    kind: str
    text: str
    start: int
    end: int


def error_at(text: str, position: int, problem: str) -> ExpressionError:
    """Return an error that shows the text with a mark under the character at fault."""
    first = max(0, position - 45)
    shown = "".join(c if c.isprintable() else " " for c in text[first : position + 25])
    lead = "..." if first else ""
    mark = " " * (len(lead) + position - first) + "^"
    return ExpressionError(f"{problem} (at character {position + 1})\n  {lead}{shown}\n  {mark}")


def tokenize(text: str) -> list[Token]:
    """Return the tokens, without a heading such as `G(s) =` or a closing semicolon."""
    if len(text) > MAX_LENGTH:
        raise ExpressionError(
            f"the expression has {len(text)} characters and the limit is {MAX_LENGTH}; "
            "give the model as coefficients or matrices"
        )
    plain, tokens = text.translate(_PLAIN), list[Token]()
    heading = _HEADING.match(plain)
    position = heading.end() if heading else 0
    while position < len(plain):
        match = _TOKEN.match(plain, position)
        if match is None:
            raise error_at(text, position, f"{text[position]!r} has no meaning in an expression")
        word, start, position = match.group(), match.start(), match.end()
        if match.lastgroup == "number":
            tokens.append(Token("number", word, start, position))
        elif match.lastgroup == "sign":
            tokens.append(Token(word.replace("**", "^"), word, start, position))
        elif match.lastgroup == "raised":
            for inner in tokenize(f"^({word.translate(_RAISED)})")[:-1]:
                tokens.append(Token(inner.kind, inner.text, start, position))
        elif match.lastgroup == "word":
            tokens += _names(text, word, start)
    if tokens and tokens[-1].kind == ";":
        tokens.pop()
    return [*tokens, Token("end", "", len(text), len(text))]


def _names(text: str, word: str, start: int) -> list[Token]:
    """Split a run of letters, such as the `sexp` of `2sexp(-s)`, into known names."""
    if word in ("π", "√"):
        return [Token("name", "pi" if word == "π" else "sqrt", start, start + 1)]
    names = list(_NAME.finditer(word.lower()))
    if sum(len(name.group()) for name in names) != len(word) or len(names) > 2:
        raise error_at(
            text,
            start,
            f"{word[:30]!r} is unknown; put a number in its place, or use s, z, e, pi, "
            + ", ".join(FUNCTIONS),
        )
    return [Token("name", m.group(), start + m.start(), start + m.end()) for m in names]
