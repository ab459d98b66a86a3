"""The tokens of an LP file. The dialects differ in where a name ends.

For CPLEX, an operator ends a name, so ``x-1`` is a difference. Gurobi and SCIP write any name as it is, and
put spaces around all operators, so there ``x-1`` is a name.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from moment_relax.formats.lp.sections import LISTS, Section
from moment_relax.formats.sides import NUMERAL
from moment_relax.model.parsing.source import Source, quoted
from moment_relax.model.parsing.tokens import Token

_IN_NAME = r"[^\s\[\]+\-*^:<>=]"
_INDEX = r"\[(?:[^\s\[\]*^:<>=]|\[[^\s\[\]]*+\])*+\]|\([^\s\[\]()+*^:<>=]*+\)"
_NAME = rf"(?![0-9./]){_IN_NAME}(?:{_INDEX}|{_IN_NAME})*+"
_TOKENS = rf"""
        (?P<label>(?:{_NAME}|[0-9]++){_IN_NAME}*+(?:(?:-{_IN_NAME}++)++(?=:))?[^\S\n]*+:)
      | (?P<number>{NUMERAL})
      | (?P<infinity>(?i:inf(?:inity)?)(?!{_IN_NAME}|\[))
      | (?P<name>{_NAME})
      | (?P<sign><=?|>=?|=[<>=]?|->|\S)
      | (?P<end>\Z)"""
_TOKEN = re.compile(rf"\s*+(?:{_TOKENS})", re.VERBOSE)
# All that lies between spaces is a label or a name, unless it is signs and a number.
_SPACED_TOKEN = re.compile(
    rf"""\s*+(?:
        (?<!\S)(?P<whole_label>\S++(?<=\S:))
      | (?<!\S)(?![-+\[\]/]*+(?:{NUMERAL}|(?i:inf(?:inity)?))?(?!\S)|\[|->)
        (?P<whole_name>(?:\[[^\s\[\]]*+\]|[^\s*^:<>=])++)(?![^\S\n]*+:)
      | {_TOKENS})""",
    re.VERBOSE,
)
_SIGNS = {"<": "<=", "=<": "<=", ">": ">=", "=>": ">=", "=": "=="}

_HYPHENATED = re.compile(rf"(?<!\S)(?:{NUMERAL})?+(?![0-9./]){_IN_NAME}[^-\s+*^:<>=]*+-[^\s+*^:<>=]++(?!:)")
_UNSPACED = re.compile(r"\w(?<![0-9.][eE])\+|\w[<>=]")
# A name with no sign of a formula, except within balanced brackets as in x(1,2).
_PLAIN = re.compile(
    r"(?=.*\w)[^/,;|(){}\[](?:[^/,;|(){}\[]|\[.*\]|\((?:[^()]|\([^()]*+\))*+\)|\{[^{}]*+\})*+"
)
_FUNCTION = re.compile(r"(?:sqrt?|abs|exp|log|log10|ln|sin|cos|tan|min|max|pow)\(", re.IGNORECASE)
_TERM_OR_SUM = re.compile(r"^[-0-9.]|\+")
_SEPARATORS = re.compile(rf"(?:[-+/,;|(){{}}]|(?<![^-+/,;|(){{}}]){NUMERAL})++")


class Words:
    """Cuts the sections into tokens, and refuses names that may have been meant as formulas.

    Attributes:
        is_spaced: Whether only spaces end a name. Besides the writer, a hyphen in a list of names shows that.
    """

    def __init__(
        self, source: Source, sections: Sequence[Section], *, is_generated: bool, is_spaced: bool
    ) -> None:
        self._source, self._sections = source, sections
        self._is_generated, self.is_spaced = is_generated, is_spaced
        if not is_generated:
            self._settle_hyphens()

    def tokens(self, section: Section) -> list[Token]:
        """The last one has the kind "end"."""
        tokens = []
        pattern = _SPACED_TOKEN if self.is_spaced else _TOKEN
        for match in pattern.finditer(self._source.text, section.start, section.end):
            group = match.lastgroup or "end"
            word, offset = match[group], match.start() if group == "end" else match.start(group)
            tokens.append(
                (_SIGNS.get(word, word) if group == "sign" else group.removeprefix("whole_"), word, offset)
            )
            if group == "end":
                break
        return tokens

    def check_names(self, places: Mapping[str, int]) -> None:
        """Refuse the likes of ``x/2``, ``(x`` and ``x,`` among all the names, which map to their places."""
        for name, offset in places.items():
            if not name.isidentifier() and self._is_doubtful(name, places):
                raise self._source.error(
                    offset,
                    f"{quoted(name)} would be the name of a variable, since the LP format has no division, "
                    "round brackets, functions or commas; write terms such as 0.5 x, and spaces between "
                    "names; if it is a name, declare it under Bounds",
                )

    def _is_doubtful(self, name: str, names: Mapping[str, int]) -> bool:
        """Such names are legal. So they pass in a generated file, and in a typed one if they are declared
        and not made of other variables."""
        parts = [part for part in _SEPARATORS.split(name) if any(map(str.isalnum, part))]
        is_formula = parts not in ([], [name]) and all(part in names for part in parts)
        if is_formula and _TERM_OR_SUM.search(name):  # x+y or 2x, typed into a file of Gurobi's
            return name not in self._declared
        if _PLAIN.fullmatch(name) and not _FUNCTION.match(name):
            return is_formula and len(parts) > 1 and not self._is_generated and not self.is_spaced  # x(y)
        if self._is_generated:
            return is_formula and name not in self._used
        return is_formula or name not in self._declared or name not in self._used

    def _names(self, *kinds: str) -> set[str]:
        chosen = (section for section in self._sections if section.kind in kinds)
        return {word for section in chosen for kind, word, _ in self.tokens(section) if kind == "name"}

    @cached_property
    def _declared(self) -> set[str]:
        return self._names("bounds", *LISTS)

    @cached_property
    def _used(self) -> set[str]:
        return self._names("min", "max", "constraints")

    def _hyphenated(self, *kinds: str) -> Iterator[re.Match[str]]:
        """The words that CPLEX would cut at a minus sign."""
        for section in self._sections:
            if section.kind in kinds:
                for word in _HYPHENATED.finditer(self._source.text, section.start, section.end):
                    if any(token["sign"] == "-" for token in _TOKEN.finditer(word[0])):
                        yield word

    def _settle_hyphens(self) -> None:
        """Find out whether ``a-b`` is a name or a difference in a file of unknown origin, or raise."""
        text = self._source.text
        in_rows = list(self._hyphenated("min", "max", "constraints"))
        if not in_rows:
            return
        alone = {token["name"] for token in _TOKEN.finditer(_HYPHENATED.sub(" ", text))}
        declared = {word[0] for word in self._hyphenated("bounds", *LISTS)}
        counts, is_unspaced = Counter(word[0] for word in in_rows), bool(_UNSPACED.search(text))

        def may_be_name(word: str) -> bool:
            """The signs are a part that is never alone, a number at the end, and repetition."""
            parts = [token for token in _TOKEN.finditer(word) if token["name"] or token["number"]]
            has_new_part = any(part["name"] and part["name"] not in alone for part in parts)
            signs = has_new_part, any(part["number"] for part in parts[-1:]), counts[word] > 1
            return sum(signs) >= 2 or (has_new_part and not is_unspaced)

        doubtful = [word for word in in_rows if may_be_name(word[0])]
        self.is_spaced = any(word[0] in declared for word in doubtful)
        if doubtful and not self.is_spaced:
            raise self._source.error(
                doubtful[0].start(),
                f"{quoted(doubtful[0][0])} is a name for Gurobi and a difference for CPLEX; put spaces "
                "around the minus sign, or declare the name under Bounds",
            )
