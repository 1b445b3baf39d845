"""What MkDocs needs to build the site from pages that are written to be read in the repository.

The README becomes the home page, the API page comes from the docstrings, a linked source file gets
a page of its own, and formulas become MathML, which browsers typeset without a script.
"""

import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.inlinepatterns import InlineProcessor
from markdown.preprocessors import Preprocessor
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

import dkdpp

ROOT = Path(__file__).parents[2]
TOP_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")

QUERIES = "dkdpp.model.base.Model"
RESULTS = [
    "dkdpp.learn.evaluation.Evaluation",
    "dkdpp.learn.evaluation.Row",
    "dkdpp.learn.scoring.Score",
]


def on_config(config: MkDocsConfig) -> None:
    config.markdown_extensions.append(Formulas())


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the pages that docs/ does not hold, and point every link at its place in the site."""
    pages = [*TOP_PAGES, *(f"docs/{page.src_uri}" for page in files.documentation_pages())]
    for path in pages:
        text, linked = relinked(path)
        if existing := files.get_file_from_path(place_of(path)):
            files.remove(existing)
        files.append(File.generated(config, place_of(path), content=text))
        for source in linked:
            if not files.get_file_from_path(place_of(source)):
                files.append(File.generated(config, place_of(source), content=listing(source)))
    files.append(File.generated(config, "api.md", content=api_page()))
    return files


def on_page_content(html: str, **_: object) -> str:
    """Mend two numpydoc habits: "array-like" is no subtraction, and "::" before a block is ":"."""
    return re.sub(r"array(</\w+>)? - (<\w+[^>]*>)?like", r"array\1-\2like", html).replace(
        "::</p>", ":</p>"
    )


def place_of(path: str) -> str:
    """Where a file of the repository is in the site."""
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    # MkDocs leaves out names that start with a dot.
    return TOP_PAGES.get(path, f"source/{path.replace('/', '-').lstrip('.')}.md")


def relinked(page: str) -> tuple[str, list[str]]:
    """A page's text with the site's links, and the files outside the manual that it links to."""
    sources = []

    def relink(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(page), link[0]))
        if not (ROOT / target).is_file():
            raise PluginError(f"{page} links to {target}, which is not a file.")
        if place_of(target).startswith("source/"):
            sources.append(target)
        return place_of(target)

    return LINK.sub(relink, (ROOT / page).read_text("utf-8")), sources


def listing(path: str) -> str:
    """A page that shows one file."""
    text, language = (ROOT / path).read_text("utf-8"), Path(path).suffix[1:] or "text"
    return f"# `{path}`\n\n`````{language}\n{text}\n`````\n"


def api_page() -> str:
    """Every public name, as directives for mkdocstrings."""
    functions = [name for name in dkdpp.__all__ if name[0].islower()]
    models = [name for name in dkdpp.__all__ if name.endswith("DPP")]
    errors = [name for name in dkdpp.__all__ if name.endswith(("Error", "Warning"))]
    others = [name for name in dkdpp.__all__ if name[0].isupper() and name not in models + errors]

    def entries(names: list[str]) -> list[str]:
        return [f"::: dkdpp.{name}" for name in names]

    parts = ["# API", "## Functions", *entries(functions), "## Models", *entries(models)]
    parts += ["## Queries of every model"]
    parts += [
        f"::: {QUERIES}\n    options: {{show_root_heading: false, show_root_toc_entry: false}}"
    ]
    parts += ["## Data and results", *entries(others), *(f"::: {path}" for path in RESULTS)]
    parts += ["## scikit-learn", "::: dkdpp.sklearn.DPPEstimator"]
    return "\n\n".join([*parts, "## Errors", *entries(errors)])


class Formulas(Extension):
    """LaTeX as GitHub takes it: in a `math` fence, or between dollar signs within a line."""

    def extendMarkdown(self, md: Markdown) -> None:
        # Before fenced code is read, and after inline code is.
        md.preprocessors.register(DisplayFormulas(md), "display-formulas", 28)
        inline = InlineFormulas(r"(?<![\w$\\])\$(?!\s)([^$\n]+)(?<!\s)\$(?!\w)", md)
        md.inlinePatterns.register(inline, "inline-formulas", 185)


class DisplayFormulas(Preprocessor):
    def run(self, lines: list[str]) -> list[str]:
        def typeset(fence: re.Match[str]) -> str:
            return self.md.htmlStash.store(
                f'<div class="formula">{mathml(fence[1], "block")}</div>'
            )

        return re.sub(r"(?ms)^```math\n(.*?)^```$", typeset, "\n".join(lines)).split("\n")


class InlineFormulas(InlineProcessor):
    def handleMatch(self, match: re.Match[str], data: str) -> tuple[str, int, int]:
        return self.md.htmlStash.store(mathml(match[1], "inline")), *match.span()


def mathml(latex: str, display: str) -> str:
    markup = convert(latex, display=display)
    if unknown := re.search(r"\\[A-Za-z]+", markup):
        raise PluginError(f"The formula {latex.strip()} has an unknown command, {unknown[0]}.")
    # The converter sets "log" as a variable, with no space around it, and bars as operators.
    markup = re.sub(r"<mi>(log|ln|exp)</mi>", r'<mo lspace="0.1em" rspace="0.17em">\1</mo>', markup)
    return markup.replace('<mo stretchy="false">&#x0007C;</mo>', '<mi mathvariant="normal">|</mi>')
