"""Runs the fenced snippets of a Markdown page in order, as a reader would type them.

`python snippets.py PAGE` runs them in the current folder. `sh` blocks run in bash and keep their
working directory; `python` blocks share one namespace. A comment just above a fence changes that:

    <!-- test: skip REASON -->    not run
    <!-- test: exit 2 -->         the block must end with this exit code
    <!-- test: save PATH -->      the block is written to this file
    <!-- test: append PATH -->    the block is added to this file
    <!-- test: output -->         the last block printed these lines, with ... for any text
"""

import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
import textwrap
from dataclasses import dataclass
from pathlib import Path

_FENCE = re.compile(
    r"(?:^ *<!-- test: (?P<action>skip|exit|save|append|output) ?(?P<argument>[^\n]*?) -->\n+)?"
    r"^(?P<fence> *```)(?P<language>\w*)[^\n]*\n(?P<text>.*?)^(?P=fence)$",
    re.MULTILINE | re.DOTALL,
)


@dataclass(frozen=True)
class Snippet:
    line: int
    language: str
    text: str
    action: str
    argument: str


def read_snippets(page):
    return [
        Snippet(
            page.count("\n", 0, match.start("text")),
            match["language"],
            textwrap.dedent(match["text"]),
            match["action"] or "",
            match["argument"] or "",
        )
        for match in _FENCE.finditer(page)
    ]


def _shell(snippet):
    with tempfile.TemporaryDirectory() as folder:
        last = Path(folder) / "directory"
        script = f"trap 'pwd > \"$1\"' EXIT\n{snippet.text}"
        done = subprocess.run(
            ["bash", "-e", "-o", "pipefail", "-c", script, "snippet", str(last)],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        os.chdir(last.read_text().rstrip("\n"))
    expected = int(snippet.argument) if snippet.action == "exit" else 0
    assert done.returncode == expected, f"exit code {done.returncode}\n{done.stdout}"
    return done.stdout


def _python(snippet, namespace):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile("\n" * snippet.line + snippet.text, "<page>", "exec"), namespace)
    return printed.getvalue()


def _expect(snippet, printed):
    remaining = iter(" ".join(line.split()) for line in printed.splitlines())
    for line in snippet.text.splitlines():
        pattern = ".*".join(map(re.escape, " ".join(line.split()).split("...")))
        if line.strip() not in ("", "..."):
            found = any(re.fullmatch(pattern, candidate) for candidate in remaining)
            assert found, f"this line was not printed:\n{line}\nThe output was:\n{printed}"


def run_snippets(snippets):
    namespace, printed = {"__name__": "__main__"}, ""
    for snippet in snippets:
        print(f"Snippet at line {snippet.line}", flush=True)
        if snippet.action in ("save", "append"):
            path = Path(snippet.argument)
            path.parent.mkdir(parents=True, exist_ok=True)
            before = path.read_text("utf-8") + "\n" if snippet.action == "append" else ""
            path.write_text(before + snippet.text, encoding="utf-8")
        elif snippet.action == "output":
            _expect(snippet, printed)
        elif snippet.action != "skip" and snippet.language == "sh":
            printed = _shell(snippet)
        elif snippet.action != "skip" and snippet.language == "python":
            printed = _python(snippet, namespace)


if __name__ == "__main__":
    sys.path[0] = ""  # As at a prompt, modules come from the reader's folder.
    run_snippets(read_snippets(Path(sys.argv[1]).read_text(encoding="utf-8")))
