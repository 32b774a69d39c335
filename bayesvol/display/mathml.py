"""The conversion of plain-text equations to MathML, which needs no script and no network.

The notation is that of `Specification.equations`: `h[t] = omega + alpha e[t-1]^2`. Any other text
is escaped and passed through, so a user's equation cannot inject markup.
"""

import re
from collections import deque
from html import escape
from typing import NamedTuple

GREEK = {
    "alpha": "\N{GREEK SMALL LETTER ALPHA}",
    "beta": "β",
    "gamma": "\N{GREEK SMALL LETTER GAMMA}",
    "delta": "δ",
    "eta": "η",
    "theta": "θ",
    "lambda": "λ",
    "mu": "μ",
    "nu": "\N{GREEK SMALL LETTER NU}",
    "xi": "ξ",
    "pi": "π",
    "rho": "\N{GREEK SMALL LETTER RHO}",
    "sigma": "\N{GREEK SMALL LETTER SIGMA}",
    "tau": "τ",
    "phi": "ϕ",
    "psi": "ψ",
    "Psi": "Ψ",
    "omega": "ω",
}
_OPERATORS = {
    "-": "\N{MINUS SIGN}",
    "~": "\N{TILDE OPERATOR}",
    "o": "\N{RING OPERATOR}",
    **{sign: sign for sign in "+=/<>,;:"},
}
_CLOSING = {"(": ")", "[": "]"}
# A hyphenated word, such as skew-t but not t-i; a name; a number; blanks; any other character.
_TOKEN = re.compile(
    r"(?![a-z]-[a-z]\b)[A-Za-z]+-[A-Za-z]+|[A-Za-z]\w*|\d+(?:,\d{3})*(?:\.\d+)?|\s+|."
)
_SPACE = '<mspace width="0.25em"/>'


class _Atom(NamedTuple):
    """A symbol or a bracketed group, with its subscript and superscript, all in MathML."""

    base: str
    below: str = ""
    above: str = ""

    @property
    def markup(self) -> str:
        scripts = [f"<mrow>{script}</mrow>" for script in (self.below, self.above) if script]
        if not scripts:
            return self.base
        tag = "msubsup" if len(scripts) == 2 else "msub" if self.below else "msup"
        return f"<{tag}>{self.base}{''.join(scripts)}</{tag}>"

    def indexed(self, index: str) -> "_Atom":
        return self._replace(below=f"{self.below}<mo>,</mo>{index}" if self.below else index)

    @property
    def is_operator(self) -> bool:
        return self.base.startswith("<mo>")


def equation(line: str) -> str:
    """Return an equation as several <math> elements, between which the line may break."""
    pieces = [""]
    for atom in _sequence(deque(_TOKEN.findall(line))):
        if atom.base == "<mo>+</mo>":
            pieces.append('<mo form="infix">+</mo>')
        elif atom.base == "<mo>,</mo>":
            pieces[-1] += f"<mo>,</mo>{2 * _SPACE}"
            pieces.append("")
        else:
            pieces[-1] += atom.markup
    return "<wbr>".join(f"<math>{piece}</math>" for piece in pieces)


def stem_and_index(name: str) -> tuple[str, str]:
    """Split a name into its stem and subscript: phi21 into ("phi", "21"), for example.

    Likewise sigma_rho gives ("sigma", "rho"). A plain word has an empty subscript.
    """
    match = re.fullmatch(r"([A-Za-z]+)(?:_?(\d+)|_([A-Za-z]+))", name)
    if match and (match[1] in GREEK or len(match[1]) == 1 or match[1] == "sum"):
        return match[1], match[2] or match[3]
    return name, ""


def parameter(label: str) -> str:
    """Return a label such as mu[DJI] as MathML. The user's text within the brackets is escaped."""
    name, _, rest = label.partition("[")
    atom = _name(name)
    if rest:
        atom = atom.indexed(f"<mtext>{escape(rest.removesuffix(']'))}</mtext>")
    return f"<math>{atom.markup}</math>"


def _name(name: str) -> _Atom:
    stem, index = stem_and_index(name)
    base = "<mi>∑</mi>" if stem == "sum" else f"<mi>{escape(GREEK.get(stem, stem))}</mi>"
    tag = "mn" if index.isdigit() else "mi"
    return _Atom(base, f"<{tag}>{GREEK.get(index, index)}</{tag}>" if index else "")


def _sequence(tokens: deque[str], until: str = "") -> list[_Atom]:
    """Return the atoms before the token `until`, which is consumed too."""
    atoms: list[_Atom] = []
    spaced = False
    while tokens and (token := tokens.popleft()) != until:
        if token.isspace():
            spaced = True
            continue
        follows_operand = bool(atoms) and not atoms[-1].is_operator
        if token == "[" and follows_operand and not spaced:
            atoms[-1] = atoms[-1].indexed(_joined(_sequence(tokens, "]")))
        elif token == "^" and follows_operand and tokens:
            atoms[-1] = atoms[-1]._replace(above=_joined(_exponent(tokens)))
        elif token == "'" and follows_operand:
            atoms[-1] = atoms[-1]._replace(above="<mi>⊤</mi>")  # noqa: RUF001
        else:
            atom = _atom(token, tokens)
            if spaced and follows_operand and not atom.is_operator:
                atoms.append(_Atom(_SPACE))
            atoms.append(atom)
        spaced = False
    return atoms


def _exponent(tokens: deque[str]) -> list[_Atom]:
    """Return the atoms after a caret: a bracket's contents, or one term with any sign."""
    token = tokens.popleft()
    if token == "(":
        return _sequence(tokens, ")")
    if token in ("+", "-") and tokens:
        return [_atom(token, tokens), _atom(tokens.popleft(), tokens)]
    return [_atom(token, tokens)]


def _atom(token: str, tokens: deque[str]) -> _Atom:
    if token == "sqrt" and tokens and tokens[0] == "(":
        tokens.popleft()
        return _Atom(f"<msqrt>{_joined(_sequence(tokens, ')'))}</msqrt>")
    if token in _CLOSING:
        inside = _joined(_sequence(tokens, _CLOSING[token]))
        return _Atom(f"<mrow><mtext>{token}</mtext>{inside}<mtext>{_CLOSING[token]}</mtext></mrow>")
    if token in _OPERATORS:
        return _Atom(f"<mo>{escape(_OPERATORS[token])}</mo>")
    if token[0].isalpha() and token != "a":  # "a" is the article, in a line of words
        return _name(token)
    tag = "mn" if token[0].isdigit() else "mtext"
    return _Atom(f"<{tag}>{escape(token)}</{tag}>")


def _joined(atoms: list[_Atom]) -> str:
    return "".join(atom.markup for atom in atoms)
