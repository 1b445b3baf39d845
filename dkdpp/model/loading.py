"""The table of models, and opening a store as the one that it holds."""

import os

from dkdpp.errors import InputError
from dkdpp.model.base import Model
from dkdpp.model.dpp import KronDPP, LowRankDPP
from dkdpp.model.mixture import MixtureDPP
from dkdpp.model.storage import Saved, read_model
from dkdpp.words import brief

_CLASSES: tuple[type[Model], ...] = (KronDPP, LowRankDPP, MixtureDPP)
MODELS = {model.kind: model for model in _CLASSES}


def load(path: str | os.PathLike[str]) -> Model:
    """Read the model that `save` or `fit` wrote to a path or an fsspec URL.

    Returns
    -------
    KronDPP, LowRankDPP or MixtureDPP
        The class that was saved. From the store of an unfinished fit, its last whole checkpoint.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     KronDPP([np.eye(2), np.eye(3)]).save(f"{folder}/model.zarr")
    ...     load(f"{folder}/model.zarr")
    <KronDPP of 6 items, shape 2x3>
    """
    return model_from(read_model(path))


def model_from(saved: Saved) -> Model:
    """The model that a store or a run holds."""
    if saved.kind not in MODELS:
        raise InputError(f"This dkdpp has no model {brief(saved.kind)}. Upgrade dkdpp.")
    return MODELS[saved.kind]._from_saved(saved)
