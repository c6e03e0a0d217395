"""Text to syntax. There is no token stream, since a space's meaning depends on where it stands."""

import re

from .syntax import (
    WHOLE,
    Assignment,
    Call,
    CaseFile,
    Command,
    Constant,
    Expression,
    Field,
    If,
    MatlabError,
    MatrixLiteral,
    MatrixRow,
    Name,
    Operation,
    Statement,
)

_GAP = re.compile(r"(?:[ \t\f]+|\.\.\.[^\n]*\n?(?:[ \t]*[%#][^\n]*\n)*|[%#][^\n]*)*+")
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_NUMBER = re.compile(r"(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_TEXT = re.compile(r"'((?:[^'\n]|'')*+)'" r'|"((?:[^"\n]|"")*+)"')
_PLAIN_ROW = re.compile(r"([-+0-9.eE \t,]++)(?=[;\n%\]])")
_EMPTY_CELL = re.compile(r",\s*,")
_HEADER = re.compile(r"function\b(?:\.\.\.[^\n]*\n|[^\n%;=])*+(=[ \t]*\w+[ \t]*(?:\([^)]*\))?)?")
_BLOCK_MARK = re.compile(r"[ \t]*[%#]([{}])[ \t]*")
_OPERATOR = re.compile(r"\|\||&&|[=~<>]=|\.[*/^]|[|&<>:+\-*/^]")
_RANKS = {
    symbol: rank
    for rank, symbols in enumerate(
        ("||", "&&", "|", "&", "== ~= < <= > >=", ":", "+ -", "* / .* ./"), start=1
    )
    for symbol in symbols.split()
}
_BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif", "function")
_COMMANDS = ("return", "define_constants")


def parse(text: str) -> CaseFile:
    parser = _Parser(_without_block_comments(text))
    try:
        return parser.program()
    except RecursionError:
        raise MatlabError("is nested too deeply", parser.line()) from None


def _without_block_comments(text: str) -> str:
    if "%{" not in text and "#{" not in text:
        return text
    lines = text.split("\n")
    opened: list[int] = []
    for index, line in enumerate(lines):
        mark = _BLOCK_MARK.fullmatch(line)
        if mark and mark[1] == "{":
            opened.append(index + 1)
        if opened:
            lines[index] = "%"
            if mark and mark[1] == "}":
                opened.pop()
    if opened:
        raise MatlabError("a block comment is never closed", opened[0])
    return "\n".join(lines)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text + "\n"
        self.at = 0
        self._counted = (0, 1)

    def line(self) -> int:
        start, line = self._counted if self._counted[0] <= self.at else (0, 1)
        self._counted = (self.at, line + self.text.count("\n", start, self.at))
        return self._counted[1]

    def program(self) -> CaseFile:
        outputs: tuple[str, ...] = ()
        self._skip_separators()
        header = self._match(_HEADER)
        if header and header[1]:
            names = re.sub(r"\.\.\.[^\n]*", " ", header[0].removesuffix(header[1]))
            outputs = tuple(_NAME.findall(names)[1:])
        body = self._block()
        if header and self._word() in ("end", "endfunction"):
            self._match(_NAME)
            self._skip_separators()
        # Further functions can only matter if they are called, and a call is refused.
        if self.at < len(self.text) and not (header and self._word() == "function"):
            raise self._unexpected()
        return CaseFile(outputs, body)

    def _block(self) -> tuple[Statement, ...]:
        statements = []
        while True:
            self._skip_separators()
            if self.at == len(self.text) or self._word() in _BLOCK_ENDS:
                return tuple(statements)
            statements.append(self._statement())

    def _statement(self) -> Statement:
        start, line, word = self.at, self.line(), self._word()
        if word == "if":
            return self._choice()
        if word in _COMMANDS:
            self._match(_NAME)
            statement = Command(line, word)
        else:
            target = self._postfix(in_table=False)
            if not self._take("="):
                self.at = start
                raise MatlabError(f"{self._rest()!r} is not an assignment or an `if`", line)
            statement = Assignment(line, target, self._expression(in_table=False))
        if self._peek() not in (";", ",", "\n", ""):
            raise self._unexpected()
        return statement

    def _choice(self) -> If:
        line = self.line()
        self._match(_NAME)
        condition = self._expression(in_table=False)
        then, otherwise = self._block(), ()
        if self._word() == "elseif":
            return If(line, condition, then, (self._choice(),))
        if self._word() == "else":
            self._match(_NAME)
            otherwise = self._block()
        if self._word() not in ("end", "endif"):
            raise MatlabError("this `if` has no `end`", line)
        self._match(_NAME)
        return If(line, condition, then, otherwise)

    def _expression(self, in_table: bool, lowest_rank: int = 1) -> Expression:
        left = self._signed(in_table)
        while symbol := self._operator(in_table, lowest_rank):
            operands = [left, self._expression(in_table, _RANKS[symbol] + 1)]
            if symbol == ":" and self._operator(in_table, _RANKS[":"]):
                operands.append(self._expression(in_table, _RANKS[":"] + 1))
            left = Operation(symbol, tuple(operands))
        return left

    def _operator(self, in_table: bool, lowest_rank: int) -> str | None:
        start = self.at
        self._peek()
        spaced = self.at > start
        found = self._match(_OPERATOR)
        if found and _RANKS.get(found[0], 0) >= lowest_rank:
            # In a matrix, `1 -2` is two numbers, while `1 - 2` and `1-2` are one.
            is_sign = found[0] in "+-" and spaced and self.text[self.at] not in " \t"
            if not (in_table and is_sign) or self.text.startswith("...", self.at):
                return found[0]
        self.at = start
        return None

    def _signed(self, in_table: bool, is_exponent: bool = False) -> Expression:
        sign = self._peek()
        if sign in ("-", "+", "~"):
            self.at += 1
            return Operation(sign, (self._signed(in_table, is_exponent),))
        value = self._postfix(in_table, transposes=not is_exponent)
        while not is_exponent:
            start = self.at
            symbol = self._take("^") or self._take(".^")
            if not symbol:
                self.at = start
                break
            value = self._transposed(Operation(symbol, (value, self._signed(in_table, True))))
        return value

    def _transposed(self, value: Expression) -> Expression:
        while self.text.startswith(("'", ".'"), self.at):
            self.at = self.text.index("'", self.at) + 1
            value = Operation("'", (value,))
        return value

    def _postfix(self, in_table: bool, transposes: bool = True) -> Expression:
        value = self._atom()
        while True:
            if not in_table:
                self._peek()
            if self.text.startswith("(", self.at):
                value = Call(value, self._arguments())
            elif self.text.startswith(".", self.at) and (
                name := _NAME.match(self.text, self.at + 1)
            ):
                self.at = name.end()
                value = Field(value, name[0])
            else:
                return self._transposed(value) if transposes else value

    def _arguments(self) -> tuple[Expression, ...]:
        self.at += 1
        arguments: list[Expression] = []
        while not self._take(")"):
            if arguments and not self._take(","):
                raise self._unexpected()
            arguments.append(WHOLE if self._take(":") else self._expression(in_table=False))
        return tuple(arguments)

    def _atom(self) -> Expression:
        if self._peek() in ("[", "{"):
            return self._table()
        if self._take("("):
            inner = self._expression(in_table=False)
            if not self._take(")"):
                raise self._unexpected()
            return inner
        if number := self._match(_NUMBER):
            return Constant(float(number[0].lower().replace("d", "e")))
        if name := self._match(_NAME):
            return Name(name[0])
        if text := self._match(_TEXT):
            quote = text[0][0]
            return Constant(text[0][1:-1].replace(quote * 2, quote))
        raise self._unexpected()

    def _table(self) -> MatrixLiteral:
        opened, is_cell = self.line(), self.text[self.at] == "{"
        closer = "}" if is_cell else "]"
        self.at += 1
        rows = []
        while (char := self._peek()) != closer:
            if not char:
                raise MatlabError(f"the matrix that starts here has no closing {closer}", opened)
            if char in ";\n":
                self.at += 1
            else:
                rows.append(self._plain_row() or self._row(closer))
        self.at += 1
        return MatrixLiteral(tuple(rows), is_cell)

    def _plain_row(self) -> MatrixRow | None:
        """The fast path: nearly every row of a large case is numbers and nothing else."""
        found = _PLAIN_ROW.match(self.text, self.at)
        if not found or found[1][0] == "," or _EMPTY_CELL.search(found[1]):
            return None
        try:
            row = MatrixRow(self.line(), list(map(float, found[1].replace(",", " ").split())))
        except ValueError:
            return None
        self.at = found.end()
        return row

    def _row(self, closer: str) -> MatrixRow:
        line, items = self.line(), []
        while self._peek() not in (";", "\n", closer, ""):
            items.append(self._item())
            if not self.text.startswith((*" \t\n,;%#", "...", closer), self.at):
                raise self._unexpected()
            self._take(",")
        return MatrixRow(line, [], tuple(items))

    def _item(self) -> Expression:
        # `[~, B] = idx_bus` skips an output.
        if self.text.startswith(("~,", "~]"), self.at):
            self.at += 1
            return Name("~")
        return self._expression(in_table=True)

    def _match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        found = pattern.match(self.text, self.at)
        if found:
            self.at = found.end()
        return found

    def _peek(self) -> str:
        """Skip spaces, comments and continuations, and show the next character."""
        self._match(_GAP)
        return self.text[self.at : self.at + 1]

    def _take(self, symbol: str) -> str | None:
        self._peek()
        if not self.text.startswith(symbol, self.at):
            return None
        self.at += len(symbol)
        return symbol

    def _word(self) -> str:
        found = _NAME.match(self.text, self.at)
        return found[0] if found else ""

    def _skip_separators(self) -> None:
        while self._peek() in (";", ",", "\n"):
            self.at += 1

    def _rest(self) -> str:
        return self.text[self.at : self.at + 40].split("\n")[0].strip(" \t")

    def _unexpected(self) -> MatlabError:
        rest = self._rest()
        problem = f"{rest!r} is not understood here" if rest else "the statement stops short"
        return MatlabError(problem, self.line())
