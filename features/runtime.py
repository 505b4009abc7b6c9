"""Runs a model with Google's LiteRT."""

import importlib.util
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..core.mesh.arrays import Array
from . import store


def missing() -> str:
    """Why there is no runtime, with the remedy; or nothing."""
    if importlib.util.find_spec("ai_edge_litert"):
        return ""
    if sys.platform == "darwin" and platform.machine() == "x86_64":
        return "Find Features needs Google's LiteRT, which is not made for Intel Macs. Place landmarks instead."
    return f"Find Features needs Google's LiteRT, which is not installed. {_remedy()}"


def _remedy() -> str:
    if store.BUNDLED.is_dir():
        return "Install the extension's zip for this platform."
    return "Run: pip install ai-edge-litert"


@contextmanager
def _hushed() -> Iterator[None]:
    """LiteRT announces its kernels on the standard error, and has no switch for that."""
    try:
        kept = os.dup(2)
    except OSError:  # There is no console.
        yield
        return
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 2)
    try:
        yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)


class Model:
    """Takes a square picture, and gives its outputs flat. It runs on one thread, and so always gives the same."""

    def __init__(self, name: str) -> None:
        content = store.read(f"{name}.tflite")
        with _hushed():
            self._interpreter = _interpreter()(model_content=content, num_threads=1)
            self._interpreter.allocate_tensors()
        self._input = self._interpreter.get_input_details()[0]["index"]
        self._outputs = [detail["index"] for detail in self._interpreter.get_output_details()]

    def __call__(self, picture: Array) -> list[Array]:
        self._interpreter.set_tensor(self._input, np.ascontiguousarray(picture[None], np.float32))
        self._interpreter.invoke()
        return [self._interpreter.get_tensor(index).ravel() for index in self._outputs]


def model(name: str) -> Model:
    """Loaded once."""
    return _loaded(name, store.folder())


def check() -> None:
    """So that what is wrong with LiteRT or a model shows before the work."""
    _checked(store.folder())


@cache
def _checked(folder: Path) -> None:
    _interpreter()
    for name in store.HASHES:
        store.read(name)


def _interpreter() -> type:
    try:
        from ai_edge_litert.interpreter import Interpreter
    except (ImportError, OSError) as error:
        raise InputError(missing() or f"Google's LiteRT does not load ({error}). {_remedy()}") from None
    return Interpreter


@cache
def _loaded(name: str, _: Path) -> Model:
    return Model(name)
