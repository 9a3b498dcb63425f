"""What a formula may say, and which columns it uses.

formulaic runs a formula's terms as Python. Before it sees one, each column's name gives way to
an alias, so that a name can be any text, and all else is checked against a list.
"""

import ast
import keyword
import math
import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from waldmap.base.errors import InputError, suggest
from waldmap.base.prose import counted
from waldmap.cohort.table.reader import meant

MAX_COLUMNS = 64
_MAX_TERMS, _MAX_PRODUCTS = 1000, 10**5  # while expanding, before repeats and `-` thin them out

SPLINES = ("bs", "cr", "cc", "poly")
ARITHMETIC = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
LEARNING = ("center", "scale", "standardize", *SPLINES)  # each takes its basis from the data
_TRANSFORMS = ("C", "I", *LEARNING, *ARITHMETIC)
_CODINGS = (
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
    *(f"contr.{name}" for name in ("treatment", "SAS", "sum", "helmert", "diff", "poly")),
)
_UFUNCS = {f"np.{name}": f for name, f in vars(np).items() if isinstance(f, np.ufunc)}
_CONSTANTS = ("True", "False", "None", "np.pi", "np.e", *_CODINGS)
_R_NAMES = dict.fromkeys(("factor", "as.factor", "as_factor", "as.character", "relevel"), "C")
_R_NAMES |= {"pmin": "np.minimum", "pmax": "np.maximum"}
_R_NAMES |= {"TRUE": "True", "T": "True", "FALSE": "False", "F": "False"}
_R_ADVICE = {
    "ns|rcs|s|pspline": "For a natural spline, write cr({x}, df=3, constraints='center').",
    "(as.)?ordered": "For a trend over its levels, write C({x}, contr.poly).",
    "as.(numeric|integer)": "For numbers, write I({x}). Turn text into numbers with `recode`.",
    "ifelse|if_else|cut": "Write a comparison, as in I({x} > 5), or C(1 * ({x} > 5) + ({x} > 9)).",
    "mean|sd|median": "Write center({x}) or scale({x}), or put in the number itself.",
    "g?lm(er)?|formula": "Give only the terms, as in age + sex.",
    "offset": "There are no offsets. To adjust for it, make it a term.",
    "strata|c|interaction": "For a factor, write C({x}). Cross factors with *.",
    "cluster|Error": "For several scans of one person, set `repeated: {x}`.",
}
_SYNTAX = (
    *(ast.Expression, ast.Call, ast.keyword, ast.Name, ast.Attribute, ast.Load, ast.Constant),
    *(ast.List, ast.Tuple, ast.BinOp, ast.UnaryOp, ast.Compare, ast.USub, ast.UAdd, ast.Invert),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr),
    *(ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)
_TOKEN = re.compile(
    r"""
      \bQ\(\s*(?P<quote>["'])(?P<asked>.*?)(?P=quote)\s*\)
    | `(?P<ticked>[^`]*)`
    | (?P<string>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')
    | %in%
    | (?P<owner>\b(?:splines|stats|base)::|[\w.]+\$(?=[^\W\d]|`))
    | (?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?![\w.])
    | (?P<word>[\w.]+)(?=(?P<after>\s*\(|\s*=(?!=))?)
    """,
    re.VERBOSE,
)
_QUOTED_OR_MARK = re.compile(r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[()~]""")
_LESION = re.compile(r"(is_?|has_?)?(lesion(s|ed)?|mask|voxel|damage|y)|lesion[._]?mask", re.I)
_LIST = re.compile(r"""\bc\s*\(((?:"[^"]*"|'[^']*'|[-\d.,\s])*)\)""")  # R's c(1, 2)
_AS_LEVELS = re.compile(r"""C\(_column\d+_[,)]|_column\d+_ [!=]= ['"]|['"] [!=]= _column\d+_""")
_ALIAS = re.compile(r"_column(\d+)_")

NameProblem = Callable[[str, str], str | None]


def written(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


@dataclass
class Formula:
    """A checked formula, or one expression of a formula's kind."""

    columns: list[str] = field(default_factory=list)
    code: str = ""  # with aliases for the columns
    terms: Any = None  # formulaic's parse of the right-hand side
    given: list[str] = field(default_factory=list)  # the columns, as the text spells them

    @classmethod
    def parse(
        cls, text: str, names: Collection[str], name_problem: NameProblem | None = None
    ) -> "Formula":
        formula = cls.aliased(text, names, name_problem)
        response, formula.code = sides(formula.code)
        if response:
            formula.compiled(response)
        formula._parse_terms(text)
        return formula

    @classmethod
    def aliased(
        cls,
        text: str,
        names: Collection[str],
        name_problem: NameProblem | None = None,
        problems: list[str] | None = None,
    ) -> "Formula":
        """Put in the aliases. Unknown names are raised, or added to ``problems`` if given."""
        formula = cls()
        strict, problems = problems is None, [] if problems is None else problems

        def replace(match: re.Match[str]) -> str:
            word, after = match["word"], (match["after"] or "").strip()
            name = match["asked"] or match["ticked"] or word
            if match["string"]:
                return _plain_string(match[0])
            if name is None or after == "=":
                return "" if match["owner"] else unicodedata.normalize("NFKC", match[0])
            ours = _R_NAMES.get(word, word)
            if after == "(":
                listed = word == "c" and _LIST.match(text, match.start())
                if ours not in (*_TRANSFORMS, *_CODINGS, *_UFUNCS) and not listed:
                    problems.append(_function_problem(word, names, text, match.end()))
                return ours
            if ours in _CONSTANTS and (word if word == ours else meant(word, names)) not in names:
                return ours
            formula.given.append(name)
            name = meant(name, names)
            if word == ".":
                problems.append("formula: '.' for all other columns is not supported. Name them.")
            elif problem := (name_problem or partial(_unknown, names))(name, "formula"):
                problems.append(_backtick_problem(name, names, text) or problem)
            if name not in formula.columns:
                formula.columns.append(name)
            return f"_column{formula.columns.index(name)}_"

        text = unicodedata.normalize("NFC", text)
        code = _LIST.sub(r"[\1]", " ".join(_TOKEN.sub(replace, text).split())).replace("^", "**")
        # R's relevel(factor(x), ref = "a") is one call here.
        formula.code = re.sub(r"\bC\( ?C\((_column\d+_)\) ?,", r"C(\1,", code)
        if not problems:
            problems += _unticked_names(names, text, {*formula.given} <= {*names})
        if problems and strict:
            raise InputError(*dict.fromkeys(problems))
        return formula

    @property
    def aliases(self) -> dict[str, str]:
        return {f"_column{position}_": name for position, name in enumerate(self.columns)}

    @property
    def factor_columns(self) -> list[str]:
        return [
            name
            for alias, name in self.aliases.items()
            if 0 < self.code.count(alias) == len(re.findall(rf"\bC\( ?{alias} ?[,)]", self.code))
        ]

    @property
    def factors(self) -> list[str]:
        """The code of each distinct factor of the terms."""
        found = (factor for term in self.terms or () for factor in term.factors)
        return list(dict.fromkeys(f.expr for f in found if f.eval_method.value != "literal"))

    @property
    def bare_columns(self) -> list[str]:
        """The columns that the formula takes as they come, without treating them as amounts."""
        computed = " ".join(code for code in self.factors if code not in self.aliases)
        amounts = self.columns_in(_AS_LEVELS.sub("", computed))
        return [name for name in self.columns_in(" ".join(self.factors)) if name not in amounts]

    def columns_in(self, code: str) -> list[str]:
        return [name for alias, name in self.aliases.items() if alias in code]

    def restored(self, code: str) -> str:
        """``code`` with the columns' names back, in backticks only inside a call."""

        def name(match: re.Match[str]) -> str:
            before, after = code[: match.start()][-1:], code[match.end() :][:1]
            column = self.aliases.get(match[0], match[0])
            return column if before in ":" and after in ":[" else written(column)

        return _ALIAS.sub(name, code)

    def compiled(self, code: str) -> Any:
        """Compile one expression, if it holds nothing but what a formula may."""
        shown = self.restored(code.strip())
        try:
            tree = ast.parse(code.strip(), mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(
                f"formula: cannot read '{shown}'. Check its brackets. For R's %in%, ! and &&, "
                "compare with == or !=, and join with | or &, as in I((x == 1) | (x == 2))."
            ) from None
        for node in ast.walk(tree):
            if fault := self._fault(node):
                raise InputError(f"formula: in '{shown}', {fault}.")
        return compile(tree, "<formula>", "eval")

    def _fault(self, node: ast.AST) -> str | None:
        if isinstance(node, ast.Compare) and len(node.ops) > 1:
            return "put each comparison in brackets, as in (age > 50) & (age < 70)"
        known = (*_TRANSFORMS, *_CONSTANTS, *_UFUNCS, *self.aliases, "np", "contr")
        if not isinstance(node, _SYNTAX) or (
            isinstance(node, ast.Name | ast.Attribute) and ast.unparse(node) not in known
        ):
            return "only columns, arithmetic, comparisons and the listed functions are allowed"
        if isinstance(node, ast.BinOp) and not _ALIAS.search(ast.unparse(node)):
            operands = list(ast.walk(node))
            if any(isinstance(n, ast.List | ast.Tuple) for n in operands) or (
                sum(isinstance(n, ast.Pow) for n in operands) > 1
            ):
                return f"write out the value of {ast.unparse(node)}"
        if not isinstance(node, ast.Call):
            return None
        function = ast.unparse(node.func)
        if any(word.arg is None or word.arg.startswith("_") for word in node.keywords):
            return f"{function} has no such argument"
        # A further argument would be an array for NumPy to overwrite.
        ufunc = _UFUNCS.get(f"np.{function}" if function in ARITHMETIC else function)
        if ufunc is not None and (node.keywords or len(node.args) != ufunc.nin):
            return f"{function} takes {counted(ufunc.nin, 'unnamed argument')}"
        if function in SPLINES:
            sizes = node.args[1:2] + [w.value for w in node.keywords if w.arg in ("df", "degree")]
            for size in sizes:
                value = getattr(size, "value", "")
                if value is not None and not (type(value) is int and value <= MAX_COLUMNS):
                    return f"df and degree must be whole numbers of at most {MAX_COLUMNS}"
        return None

    def _parse_terms(self, text: str) -> None:
        import formulaic
        from formulaic.parser import DefaultFormulaParser
        from formulaic.parser.algos.tokenize import tokenize

        if not self.code.strip():
            raise InputError("formula: it has no terms. Write them as in age + sex.")
        try:
            self._check_operators([(t.token, t.kind.value) for t in tokenize(self.code) if t.kind])
            _term_count(DefaultFormulaParser().get_ast(self.code))
            self.terms = formulaic.Formula(self.code)
        except InputError:
            raise
        except Exception as error:  # formulaic lets Python's own errors through
            cause = self.restored(str(error).partition("\n")[0]).rstrip(".")
            raise InputError(
                f"formula: cannot read '{text}': {cause}. "
                "Join terms with +, : or *, and put names with spaces in backticks."
            ) from None
        for code in self.factors:
            self.compiled(code)

    def _check_operators(self, tokens: list[tuple[str, str]]) -> None:
        """Refuse what formulaic would read, in silence, as something other than was meant."""
        padded = [("", ""), *tokens, ("", "")]
        for (left, left_kind), (token, kind), (right, _) in zip(
            padded, tokens, padded[2:], strict=False
        ):
            if kind == "python":
                self.compiled(token)
            if kind == "value" and token not in ("0", "1") and left != "**":
                raise InputError(
                    f"formula: {token} is not a term. Compute or compare inside I(): I(age - 50)."
                )
            if kind == "operator" and ("|" in token or "~" in token):
                last = re.search(r"\|[^)]*(_column\d+_)", self.code)
                group = self.aliases[last[1]] if last else "COLUMN"
                raise InputError(
                    f"formula: '{token}' cannot stand here, and there are no random effects. Take "
                    f"that part out. For a few groups, such as sites, add C({written(group)}). "
                    f"For several scans of one person, set `repeated: {group}`."
                )
            power = token == "**"
            if left_kind in ("name", "python") and (
                power or (token in ("*", ":") and left == right)
            ):
                name = self.restored(f" {left} ").strip()
                raise InputError(
                    f"formula: {name}{token}{self.restored(right)} crosses a term with itself, "
                    "which adds nothing. For a polynomial term, write "
                    f"I({name}**{right if power else 2})."
                )


def _term_count(node: Any) -> tuple[int, set[str]]:
    """At most how many terms an expression expands to, and their factors.

    Each `*` doubles the terms, so a formula must be refused before it is expanded.
    """
    if not hasattr(node, "operator"):
        return 1, {node.token}
    counts, factors = zip(*map(_term_count, node.args), strict=True)
    symbol, names = node.operator.symbol, set().union(*factors)
    count = work = sum(counts)
    if symbol == "**":
        power = min(int(node.args[1].token), MAX_COLUMNS)
        count = sum(math.comb(counts[0], size) for size in range(1, power + 1))
        work = counts[0] ** power
    elif symbol in ("*", ":"):
        work = math.prod(counts)
        count = work + count * (symbol == "*")
    count = min(count, 2 ** len(names))
    if count > _MAX_TERMS or work > _MAX_PRODUCTS:
        raise InputError(
            f"formula: {symbol} asks for too many interactions. A design may have {MAX_COLUMNS} "
            "columns: join terms with +, and cross only those whose interaction you need."
        )
    return count, names


def sides(formula: str) -> tuple[str, str]:
    """The response and the terms: what lies before and after a ``~`` outside all brackets."""
    depth = 0
    for token in _QUOTED_OR_MARK.finditer(formula):
        depth += (token[0] == "(") - (token[0] == ")")
        if token[0] == "~" and depth == 0:
            return formula[: token.start()].strip(), formula[token.end() :].strip()
    return "", formula


def without_response(formula: str, names: Collection[str]) -> str:
    """A study's terms. A left-hand side may only be a word for the lesion that names no column."""
    left, right = sides(formula)
    if left and (meant(left, names) in names or not _LESION.fullmatch(left)):
        raise InputError(
            f"formula: '{formula}' has a left-hand side, but the response is always the lesion. "
            f"Give only the terms, as in {right}. To map a score, add it as a term."
        )
    return right


def _plain_string(literal: str) -> str:
    """A string with its brackets, ticks and spaces escaped, which tokenizers would trip on."""
    return re.sub(r"[ ()\[\]{}`~^]", lambda match: f"\\x{ord(match[0]):02x}", literal)


def _unknown(names: Collection[str], name: str, where: str) -> str | None:
    if name in names:
        return None
    return f"{where}: there is no column '{name}'. {suggest(name, names)}"


def _backtick_problem(word: str, names: Collection[str], text: str) -> str | None:
    for name in names:
        if word != name and word in name and name in text and written(name) not in text:
            return f"formula: put the name '{name}' in backticks: `{name}`."
    return None


def _unticked_names(names: Collection[str], text: str, exact: bool) -> list[str]:
    """Names such as BDI-1 or log(volume), which outside backticks mean something else."""
    bare = _TOKEN.sub(lambda m: "``" if m["asked"] or m["ticked"] or m["string"] else m[0], text)
    return [
        f"formula: {name} is both a column's name and an expression. For the column, put it in "
        f"backticks: `{name}`. For the expression, space it differently or rename the column."
        for name in names
        if re.search(r"[-+*/:($]", name)
        and re.search(r"[^\W\d]", name)
        and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", bare, 0 if exact else re.I)
    ]


def _function_problem(word: str, names: Collection[str], text: str, end: int) -> str:
    first = re.compile(r"\s*\(\s*(`[^`]*`|[\w.]*)").findall(text, end)[0]
    known = (tip.format(x=first) for key, tip in _R_ADVICE.items() if re.fullmatch(key, word))
    hint = next(known, None) or suggest(word, _TRANSFORMS + _CODINGS)
    return _backtick_problem(word, names, text) or (
        f"formula: '{word}' is not a function that a formula may use. {hint}"
    )
