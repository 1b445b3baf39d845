"""Reads the examples of the manual, and compares what they print with what a page shows."""

import re
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]

FENCE = re.compile(r"^```(\w*)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE)
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
_DECIMAL = r"[-+]?\d+(?:\.\d+(?:e[-+]\d+)?|e[-+]\d+)"
# A duration: with its unit, after the word, or in the last column of evaluate's table.
_TIME = re.compile(r"[\d.]+ m?s\b|(?<=^seconds) +[\d.]+$|(?<=%) +[\d.]+$", re.MULTILINE)


@dataclass
class Example:
    language: str  # "python" or "console"
    code: str
    shown: str  # Empty if the page shows no output.
    line: int


def examples(text):
    """Each `python` block, and each command of a `console` block, in order."""
    for fence in FENCE.finditer(text):
        language, code, shown = fence.groups("")
        line = text.count("\n", 0, fence.start()) + 2
        if language == "python":
            yield Example(language, code, shown, line)
        elif language == "console":
            assert code.startswith("$ "), f"line {line}: a console block starts with a command"
            for command, output in _COMMAND.findall(code):
                yield Example(language, command.replace("\\\n", " "), output, line)


def agrees(shown, printed):
    """Whether the texts are the same but for spacing, times, rounding and what `...` skips.

    Processors round differently, and a fit may then stop an iteration sooner or later. So a decimal
    may be off by 1% or by two in its last place, whichever is more. Integers are exact.
    """
    shown, printed = (" ".join(_TIME.sub(" TIME", text).split()) for text in (shown, printed))
    pattern, figures = "", []
    for index, part in enumerate(re.split(rf"( ?\.\.\. ?|{_DECIMAL})", shown)):
        if index % 2 == 0:
            pattern += re.escape(part)
        elif "..." in part:
            pattern += ".*?"
        else:
            pattern += rf"({_DECIMAL}|[-+]?\d+)"
            figures.append(part)
    found = re.fullmatch(pattern, printed)
    return bool(found) and all(map(_is_near, figures, found.groups()))


def _is_near(shown, printed):
    digits, _, exponent = shown.partition("e")
    last_place = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    return abs(float(shown) - float(printed)) <= max(0.01 * abs(float(shown)), 2.01 * last_place)
