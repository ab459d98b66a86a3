"""The code of a GAMS file: what its dollar commands select, without comments. No other file is touched."""

from __future__ import annotations

import re
from bisect import bisect_right
from dataclasses import dataclass, field

from moment_relax.formats.gams.comments import Comments
from moment_relax.formats.gams.conditions import REFERENCE, SCOPES, Settings
from moment_relax.model.parsing.limits import MAX_SIZE
from moment_relax.model.parsing.source import Fault, Source, quoted
from moment_relax.runtime.errors import InputError

_COMMAND = re.compile(r"\s*+\$\$?\s*+(?P<name>\w*+)(?:\.\w++)?")
# These only write to the listing, the log or some file. The first kind takes the rest of its line.
_OUTPUT = re.compile(r"s?title|eject|hidden|remark|lines|double|single|stars|show|log|echon?|gdxout|unload")
_SWITCH = re.compile(
    r"(?:on|off)(?:listing|symxref|symlist|uelxref|uellist|upper|digit|empty|dollar|include|warning"
    r"|log|eps|multir?|end|delim|undf|global|dotl)"
)
_BLOCK = re.compile(r"on(text|echo|put)[sv]?")
_BRANCHES = ("ifthen", "iftheni", "ifthene", "elseif", "elseifi", "elseife", "else", "endif")
_INDICATOR = re.compile(r"""[\s'"]*+indic\s""", re.IGNORECASE)
_UNDECIDED = "the dollar command has a condition that depends on something outside this file"


@dataclass(frozen=True, kw_only=True)
class _Code(Source):
    """A text made from a file, whose errors show the place in that file.

    Attributes:
        anchors: Ascending pairs of an offset here and the same place there, around each replaced %name%.
    """

    original: Source
    anchors: list[tuple[int, int]] = field(default_factory=list)

    def error(self, offset: int, cause: object) -> InputError:
        count = bisect_right(self.anchors, offset, key=lambda anchor: anchor[0])
        here, there = self.anchors[count - 1] if count else (0, 0)
        return self.original.error(there if count % 2 else there + offset - here, cause)


@dataclass
class _Branching:
    """An open ``$ifThen``: where it is, whether its present branch counts, and whether a later one may."""

    offset: int
    is_active: bool = False
    is_settled: bool = False


def preprocessed(source: Source) -> Source:
    """The source with spaces in place of everything that is not a statement."""
    return _Preprocessor(source).run()


class _Preprocessor:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._comments, self._settings = Comments(), Settings()
        self._anchors: list[tuple[int, int]] = []
        self._branchings: list[_Branching] = []
        # The name and offset of the $onText or its like that is open, and of the label that $goto seeks.
        self._block: tuple[str, int] | None = None
        self._label: tuple[str, int] | None = None
        # Where the line starts in the file and in the code, and where its dollar command is.
        self._read = self._written = self._blamed = 0
        self._comment_start = 0
        self._next_line_counts: bool | None = True
        self._between_statements, self._has_ended = True, False

    def run(self) -> Source:
        lines = []
        with self._source.placing(lambda: self._blamed):
            for line in self._source.text.split("\n"):
                self._blamed = self._read + len(line) - len(line.lstrip())
                lines.append(self._line(line))
                self._read += len(line) + 1
                self._written += len(lines[-1]) + 1
                if self._has_ended:
                    break
        self._check_closed()
        return _Code("\n".join(lines), self._source.label, original=self._source, anchors=self._anchors)

    def _check_closed(self) -> None:
        if self._block:
            name, offset = self._block
            raise self._source.error(offset, f"$on{name.title()} has no $off{name.title()}")
        if self._label:
            name, offset = self._label
            raise self._source.error(offset, f"no $label {quoted(name)} follows; $goto may only jump forward")
        if self._branchings and not self._has_ended:
            raise self._source.error(self._branchings[-1].offset, "$ifThen has no $endIf")
        if self._comments.is_open:
            raise self._source.error(self._comment_start, "a comment on this line is never closed")

    def _line(self, line: str) -> str:
        command = _COMMAND.match(line)
        name = command["name"].lower() if command else ""
        counts, self._next_line_counts = self._next_line_counts, True
        if self._block:
            self._in_block(self._block[0], name, line)
        elif self._comments.is_open:
            if command:
                raise Fault("a dollar command within an in-line comment is not supported")
            return self._code(self._expanded(line), 0)
        elif counts is False:
            if not line.strip() or line.startswith("*"):
                raise Fault("the $if above needs its statement on the same line or on this one")
        elif self._label or not (name in _BRANCHES or self._is_active):
            self._skip(name, line[command.end() :] if command else "")
        else:
            return self._obeyed(self._expanded(line), counts is None)
        return " " * len(line)

    @property
    def _is_active(self) -> bool:
        return not self._branchings or self._branchings[-1].is_active

    def _in_block(self, block: str, name: str, line: str) -> None:
        if name == f"off{block}":
            self._block = None
        elif block != "text":
            _check_solver_option(line)

    def _skip(self, name: str, arguments: str) -> None:
        if block := _BLOCK.fullmatch(name):
            self._block = block[1], self._blamed
        elif name == "label" and self._label and arguments.lower().split()[:1] == [self._label[0]]:
            self._label = None

    def _expanded(self, line: str) -> str:
        """The line with each %name% that has a value replaced by it."""
        growth = 0

        def replacement(match: re.Match[str]) -> str:
            nonlocal growth
            if (value := self._settings.value(match[1])) is None:
                return match[0]
            start = self._written + match.start() + growth
            self._anchors += [
                (start, self._read + match.start()),
                (start + len(value), self._read + match.end()),
            ]
            growth += len(value) - len(match[0])
            if start > MAX_SIZE:
                raise Fault(f"the text grows beyond the limit of {MAX_SIZE:,} characters")
            return value

        return REFERENCE.sub(replacement, line) if "%" in line else line

    def _obeyed(self, line: str, is_doubtful: bool) -> str:
        """The code on a line, after its dollar commands. A doubtful line may be one that GAMS skips."""
        start = 0
        while command := _COMMAND.match(line, start):
            name, start = command["name"].lower(), command.end()
            if name in ("if", "ifi"):
                truth, start = self._settings.decide(line, start, name == "ifi")
                is_doubtful |= truth is None
                if start == len(line):
                    self._next_line_counts = None if is_doubtful else bool(truth)
                if truth is False or start == len(line):
                    return " " * len(line)
            elif is_doubtful and not (_OUTPUT.fullmatch(name) or _SWITCH.fullmatch(name)):
                raise Fault(_UNDECIDED)
            elif name in _BRANCHES:
                start = self._branch(name, line, start)
                if not self._is_active:
                    return " " * len(line)
            else:
                self._command(name, line[start:])
                return " " * len(line)
        code = self._code(line, start)
        if is_doubtful and code.strip():
            raise Fault(_UNDECIDED)
        return code

    def _code(self, line: str, start: int) -> str:
        rest = line[start:]
        is_comment = (rest.lstrip() if self._between_statements else rest).startswith("*")
        if is_comment and not self._comments.is_open:
            return " " * len(line)
        if not self._comments.is_open:
            self._comment_start = self._blamed
        code = self._comments.code(self._comments.within_margins(" " * start + rest))
        if code.strip():
            self._between_statements = code.rstrip().endswith(";")
        return code

    def _branch(self, name: str, line: str, start: int) -> int:
        """Obey one of the `_BRANCHES`, and return where its line goes on."""
        if name.startswith("ifthen"):
            self._branchings.append(_Branching(self._blamed, is_settled=not self._is_active))
        elif not self._branchings:
            raise Fault(f"${name} has no $ifThen")
        if name == "endif":
            self._branchings.pop()
            return start
        branching = self._branchings[-1]
        truth: bool | None = not branching.is_settled
        if truth and name != "else":
            if name in ("ifthene", "elseife"):
                raise Fault(f"the dollar command {quoted('$' + name)} is not supported")
            truth, start = self._settings.decide(line, start, name.endswith("i"))
        if truth is None:
            raise Fault(_UNDECIDED)
        branching.is_active, branching.is_settled = truth, truth or branching.is_settled
        return start

    def _command(self, name: str, arguments: str) -> None:
        if block := _BLOCK.fullmatch(name):
            self._block = block[1], self._blamed
        elif name in SCOPES:
            if self._comments.has_marker(arguments):
                raise Fault("this comment may be part of the value; put it on a line of its own")
            self._settings.assign(name, arguments)
        elif name == "goto":
            if self._branchings or not arguments.strip():
                raise Fault("$goto needs a label, and is not supported between $ifThen and $endIf")
            self._label = arguments.lower().split()[0], self._blamed
        elif name in ("exit", "stop"):
            self._has_ended = True
        elif name in ("echo", "echon"):
            _check_solver_option(arguments)
        elif name != "label" and not _OUTPUT.fullmatch(name):
            self._switches([name, *arguments.split()])

    def _switches(self, words: list[str]) -> None:
        """Obey commands that may share a line, as in ``$offListing eolCom //``."""
        position = 0
        while position < len(words):
            name = words[position].lower().strip("$;,")
            taken = self._comments.configure(name, words[position + 1 : position + 3])
            if taken is None and not _SWITCH.fullmatch(name) and (name or not position):
                if position and self._comments.has_marker(words[position][:2]):
                    return
                hint = "; no file is ever included" if "include" in name else ""
                raise Fault(f"the dollar command {quoted('$' + name)} is not supported{hint}")
            position += 1 + (taken or 0)


def _check_solver_option(line: str) -> None:
    """Refuse the one thing in a solver's option file that changes the model."""
    if _INDICATOR.match(line):
        raise Fault("indicator constraints are not supported")
