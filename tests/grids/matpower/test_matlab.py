"""Expected values are worked by hand from MATLAB's rules."""

import contextlib
import random

import numpy as np
import pytest

from gridpact.grids.matpower.matlab.interpreter import evaluate
from gridpact.grids.matpower.matlab.syntax import MatlabError


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("x = [1 -2]", [[1, -2]]),
        ("x = [1 - 2]", [[-1]]),
        ("x = [1-2]", [[-1]]),
        ("x = [1- 2]", [[-1]]),
        ("x = [1 -2 + 3, +4]", [[1, 1, 4]]),
        ("x = [(1 -2) 3]", [[-1, 3]]),
        ("a = 5; x = [a (1) -a]", [[5, 1, -5]]),
        ("x = [1, 2,; 3 ,4;;]", [[1, 2], [3, 4]]),
        ("x = [\n1 2 % one; ] two\n\n% 5 6\n3 4\n]", [[1, 2], [3, 4]]),
        ("x = [1 ... it's ignored\n 2; 3 ...\n4]", [[1, 2], [3, 4]]),
        ("x = [1 2...\n -3]", [[1, 2, -3]]),
        ("x = [1 2\n%{\n7 8\n%{\n%}\n9 9\n%}\n3 4]", [[1, 2], [3, 4]]),
        ("%{ not a block\nx = 1", [[1]]),
        ("x = [1 2; 3 4]'", [[1, 3], [2, 4]]),
        ("x = [[1 2]' [3 4].']", [[1, 3], [2, 4]]),
        ("x = [[1 2; 3 4]; 5 6; []]", [[1, 2], [3, 4], [5, 6]]),
        ("x = [1. .5 1e3 1.E-1 2d2 Inf -Inf]", [[1, 0.5, 1000, 0.1, 200, np.inf, -np.inf]]),
        ("x = [12/sqrt(4) 50 / 2]", [[6, 25]]),
        ("x = [-2^2 2^-1 2^3^2 1+2*3]", [[-4, 0.5, 64, 7]]),
        ("x = 4./[1 2].^2", [[4, 1]]),
        ("x = [1 2; 3 4] * [1; 1]", [[3], [7]]),
        ("x = [1:3, 10:-5:0, 3:1]", [[1, 2, 3, 10, 5, 0]]),
        ("x = [round(2.5) round(-0.5) 1/0]", [[3, -1, np.inf]]),
        ("x = [1 2 zeros(1, 2)]", [[1, 2, 0, 0]]),
        ("a = [1 2; 3 4]; x = a(end, end:-1:1)", [[4, 3]]),
        ("a = [1 2; 3 4]; x = a(:)'", [[1, 3, 2, 4]]),
        ("x = [1 2; 3 4]; x(x(:, 1) > 2, 2) = 0", [[1, 2], [3, 0]]),
        ("x = [1 2]; x(end + 1, :) = [3 4]", [[1, 2], [3, 4]]),
        ("x = [1 2]; x(2, 3) = 9", [[1, 2, 0], [0, 0, 9]]),
        ("x = [1 2; 3 4; 5 6]; x([1 3], :) = []", [[3, 4]]),
        ("a.m = [1 2]; b = a; b.m(1) = 7; x = [a.m b.m]", [[1, 2, 7, 2]]),
        ("x = find(isinf([1; Inf; Inf]) & [1; 1; 0])", [[2]]),
        ("x = 1; if 0, x = 2; elseif x == 1 && ~0, x = 3; else, x = 4; end", [[3]]),
        ("x = 1;\nif [1 0]\n x = system('x');\nend", [[1]]),
        ("x = 1; return; x = 2", [[1]]),
        (
            "define_constants; x = [PD RATE_A ANGMIN PF PC1 MU_PMAX COST]",
            [[3, 6, 12, 14, 11, 22, 5]],
        ),
        ("[~, ~, ~, ~, I, T] = idx_bus; x = [I T]", [[1, 2]]),
        ("function x = f()\nx = 1;\nend\nfunction y = g\nwhile 1\nend", [[1]]),
    ],
)
def test_gives_what_matlab_would(code, expected):
    np.testing.assert_array_equal(evaluate(code)["x"], np.array(expected, float), strict=True)


def test_text_keeps_what_looks_like_syntax():
    names = evaluate("x = {'50% ; }' ; 'it''s ...'\n \"Süd\"};")["x"]
    assert names.ravel().tolist() == ["50% ; }", "it's ...", "Süd"]


@pytest.mark.parametrize(
    ("code", "line", "words"),
    [
        ("a = 1;\nsystem('touch x')", 2, "not an assignment"),
        ("a = 1;\n\nb = eval('1');", 3, "`eval`"),
        ("for k = 1:2\nend", 1, "for k"),
        ("!ls", 1, "not understood"),
        ("a = [1 2\n3 4\n5\n];", 3, "1 values, others 2"),
        ("a = [1 2\n3 b];", 2, "`b`"),
        ("a = [1,,2]", 1, "not understood"),
        ("a = [1.2.3]", 1, "not understood"),
        ("a = [1 2i]", 1, "not understood"),
        ("a = [1 \u22122]", 1, "not understood"),
        ("\na = [1 2\n3 4", 2, "no closing"),
        ("%{\na = 1", 1, "never closed"),
        ("if 1\na = 1", 1, "no `end`"),
        ("a = [1 2];\nb = a(0);", 2, "index 0"),
        ("a = [1 2] / [3 4]", 1, "not supported"),
        ("a = [1 2] + [1 2 3]", 1, "sizes"),
        ("a = zeros(1e6, 1e6)", 1, "elements"),
        ("a = 1:Inf", 1, "elements"),
        ("a = 1; a(1e7, 1e7) = 1", 1, "elements"),
        ("a = (1:1e5)' + (1:1e5)", 1, "elements"),
        ("a = " + "(" * 5000, 1, "too deeply"),
        ("a = " + "1+" * 5000 + "1", 1, "too deeply"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refuses_the_rest_by_line(code, line, words):
    with pytest.raises(MatlabError) as caught:
        evaluate(code)
    assert caught.value.line == line
    assert words in caught.value.problem


def test_plain_rows_read_as_the_general_parser_reads_them():
    rng, read = random.Random(1), 0

    def outcome(code):
        try:
            return evaluate(code)["x"].tolist()
        except MatlabError:
            return None

    for _ in range(2000):
        row = "".join(
            rng.choices(["1", "25", ".", "e", "-", "+", " ", " ", ","], k=rng.randint(1, 7))
        )
        # A name in the row takes it off the fast path.
        fast, general = outcome(f"x = [0 {row} 0]"), outcome(f"z = 0; x = [z {row} 0]")
        assert str(fast) == str(general), row
        read += fast is not None
    assert read > 300


def test_random_code_raises_only_our_error():
    rng, evaluated = random.Random(2), 0
    words = [
        *[
            "a",
            "a",
            "s",
            "c",
            "t",
            "1",
            "0",
            "2",
            "(",
            ")",
            "(",
            ")",
            "[",
            "]",
            "{",
            "}",
            ",",
            ";",
            ":",
            "'",
            "-",
            "*",
            "/",
            "^",
            "~",
            "&",
            "end",
            "s.m",
        ],
        " ",
    ]
    words += ["max(", "zeros(", "size(", "find(", "sum(", "repmat(", "struct(", "NaN", "Inf", "[]"]
    for _ in range(4000):
        left = rng.choice(["x", "a(", "a(1,", "s.m", "c(", "t("])
        if left[-1] in "(,":
            left += "".join(rng.choices(words, k=rng.randint(1, 2))) + ")"
        right = "".join(rng.choices(words, k=rng.randint(1, 4))) + rng.choice(["", ")"])
        with contextlib.suppress(MatlabError):
            evaluate(f"a = [1 2; 3 4]; s.m = 1; c = {{'k'}}; t = 'k'; {left} = {right}")
            evaluated += 1
    assert evaluated > 50
