"""What the experiments' commands share: their flags, and writing tables and figures."""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

import dkdpp


def main(run: Callable[[Path, bool], object], description: str | None) -> None:
    """Call `run(out, small)` with the flags of the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default="build/experiments", help="the output folder")
    parser.add_argument("--small", action="store_true", help="take seconds, on synthetic data")
    flags = parser.parse_args()
    flags.out.mkdir(parents=True, exist_ok=True)
    # The paper's models allow the empty subset, although its data hold none.
    warnings.filterwarnings("ignore", "The data hold no empty subset", dkdpp.DkdppWarning)
    run(flags.out, flags.small)


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def write_text(path: Path, *paragraphs: str) -> None:
    """Write the paragraphs to a file, and show them."""
    text = "\n\n".join(paragraphs)
    path.write_text(f"{text}\n", encoding="utf-8")
    print(text)
    progress(f"Wrote {path}")


def write_figure(path: Path, figure: Figure) -> None:
    figure.savefig(path, dpi=90)
    progress(f"Wrote {path}")
