"""Diversify a search over real text: the docstrings of Python's standard library.

    pip install "dkdpp[plot]" huggingface_hub onnxruntime "tokenizers>=1"
    python examples/search_docstrings.py OUTPUT_FOLDER ["a question"]

The first run downloads all-MiniLM-L6-v2 (90 MB, Apache 2.0, by Sentence Transformers, in Xenova's
ONNX export) and embeds a few thousand sentences, which takes about a minute. The embeddings are
kept in the output folder.
"""

import argparse
import ast
import hashlib
import re
import sysconfig
from collections.abc import Callable
from pathlib import Path

import numpy as np

import dkdpp

MODEL = "Xenova/all-MiniLM-L6-v2"
SKIPPED = {"site-packages", "dist-packages", "test", "tests", "idlelib", "lib2to3", "turtledemo"}
CANDIDATES, PAGE = 200, 10
REPEAT = 0.95  # A result with a higher cosine than this repeats an earlier one.
QUESTIONS = [
    "read a compressed file",
    "wait until something has finished",
    "convert a date to text",
    "send a message over the network",
    "round a number",
    "remove an item from a collection",
    "report an error to the user",
    "copy files and folders",
    "check whether two things are equal",
    "pick something at random",
    "start another program",
    "split text into parts",
    "log in with a password",
    "measure how long code takes",
    "encode bytes as text",
    "close a connection",
]

Picker = Callable[[np.ndarray, np.ndarray, float], np.ndarray]


def docstrings() -> tuple[list[str], list[str]]:
    """The name and the docstring's first sentence of each public function, class and method."""
    library = Path(sysconfig.get_path("stdlib"))
    names, sentences = [], []
    for path in sorted(library.glob("*.py")) + sorted(library.glob("*/*.py")):
        parts = path.relative_to(library).with_suffix("").parts
        if SKIPPED.intersection(parts):
            continue
        scopes = [(".".join(parts).removesuffix(".__init__"), ast.parse(path.read_bytes()))]
        for prefix, scope in scopes:
            for node in scope.body:
                if not isinstance(node, ast.FunctionDef | ast.ClassDef) or node.name[0] == "_":
                    continue
                if isinstance(node, ast.ClassDef):
                    scopes.append((f"{prefix}.{node.name}", node))
                first = re.split(r"(?<=\.)\s|\n\n", ast.get_docstring(node) or "")[0].split()
                if len(first) >= 4:
                    names.append(f"{prefix}.{node.name}")
                    sentences.append(" ".join(first))
    return names, sentences


def embed(texts: list[str]) -> np.ndarray:
    """A unit vector of 384 float32 numbers for each text: the mean over its tokens."""
    from huggingface_hub import hf_hub_download
    from onnxruntime import InferenceSession
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json")).compile()
    network = InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))
    encodings = [tokenizer.encode(text) for text in texts]
    lengths = np.array([sum(encoding.attention_mask) for encoding in encodings])
    vectors = np.empty((len(texts), 384), np.float32)
    for length in np.unique(lengths):  # Texts of one length need no padding.
        alike = np.flatnonzero(lengths == length)
        for batch in np.array_split(alike, 1 + len(alike) // 32):
            ids = np.array([encodings[row].ids[:length] for row in batch], np.int64)
            inputs = {
                "input_ids": ids,
                "attention_mask": np.ones_like(ids),
                "token_type_ids": np.zeros_like(ids),
            }
            vectors[batch] = network.run(None, inputs)[0].mean(axis=1)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def embed_once(texts: list[str], folder: Path) -> np.ndarray:
    """The embeddings, from the folder if an earlier run left them there."""
    digest = hashlib.sha256("\n".join([MODEL, *texts]).encode()).hexdigest()
    path = folder / f"embeddings-{digest[:12]}.npy"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        np.save(path, embed(texts))
    return np.load(path)


def dpp(vectors: np.ndarray, scores: np.ndarray, diversity: float) -> np.ndarray:
    return dkdpp.diversify(vectors, scores, PAGE, diversity=diversity).indices


def mmr(vectors: np.ndarray, scores: np.ndarray, diversity: float) -> np.ndarray:
    """Maximal marginal relevance: a score, less the similarity to the nearest earlier pick."""
    page = [int(scores.argmax())]
    while len(page) < PAGE:
        merit = (1 - diversity) * scores - diversity * (vectors @ vectors[page].T).max(axis=1)
        merit[page] = -np.inf
        page.append(int(merit.argmax()))
    return np.array(page)


def search(vectors: np.ndarray, query: np.ndarray, picker: Picker, diversity: float) -> np.ndarray:
    """Retrieve the nearest rows, and let the picker make a page of them."""
    scores = vectors @ query
    found = np.argsort(-scores, kind="stable")[:CANDIDATES]
    return found[picker(vectors[found], scores[found], diversity)]


def judge(vectors: np.ndarray, queries: np.ndarray, picker: Picker, diversity: float) -> np.ndarray:
    """Means over pages: the cosine with the query, that with the nearest fellow, and repeats."""
    figures = []
    for query in queries:
        page = vectors[search(vectors, query, picker, diversity)]
        cosines = page @ page.T - 2 * np.eye(PAGE)
        repeats = (np.tril(cosines) > REPEAT).any(axis=1).sum()
        figures.append([np.mean(page @ query), cosines.max(axis=1).mean(), repeats])
    return np.mean(figures, axis=0)


def draw_trade(vectors: np.ndarray, queries: np.ndarray, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    knobs = np.linspace(0, 0.9, 10)
    curves = {
        name: np.array([judge(vectors, queries, picker, knob) for knob in knobs])
        for name, picker in [("dkdpp.diversify", dpp), ("MMR", mmr)]
    }
    measures = ["redundancy: cosine with the nearest other result", "repeats on a page"]
    for column, (axes, measure) in enumerate(zip(panels, measures, strict=True), 1):
        for name, curve in curves.items():
            axes.plot(curve[:, column], curve[:, 0], "o-", markersize=4, label=name)
        axes.plot(curve[0, column], curve[0, 0], "k*", markersize=12, label=f"Top {PAGE}")
        axes.set_xlabel(measure)
    panels[0].set_ylabel("relevance: cosine with the question")
    panels[0].legend()
    figure.suptitle(f"Diversity from 0 to 0.9, over {len(queries)} questions")
    figure.savefig(path, dpi=100)


def main(output: Path, question: str) -> None:
    names, sentences = docstrings()
    vectors = embed_once(sentences, output)
    embedded = embed([question, *QUESTIONS])
    query, queries = embedded[0], embedded[1:]
    # MMR's knob acts sooner. At 0.2 it gives up about as much relevance as dkdpp does at 0.5.
    methods = {f"Top {PAGE}": (dpp, 0.0), "MMR": (mmr, 0.2), "dkdpp": (dpp, 0.5)}

    print(f"Searching {len(sentences):,} docstrings for {question!r}")
    for name, method in methods.items():
        print(f"\n{name}")
        for row in search(vectors, query, *method):
            print(f"  {vectors[row] @ query:.2f}  {names[row]:<44.44} {sentences[row]:.70}")
    print(f"\nMeans over {len(queries)} questions")
    for name, method in methods.items():
        relevance, redundancy, repeats = judge(vectors, queries, *method)
        print(
            f"{name}: {relevance:.3f} relevance, {redundancy:.3f} redundancy, {repeats:.1f} repeats"
        )
    draw_trade(vectors, queries, output / "search.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", type=Path, help="the folder for the picture and the embeddings")
    parser.add_argument("question", nargs="?", default=QUESTIONS[0], help="what to search for")
    arguments = parser.parse_args()
    main(arguments.output, arguments.question)
