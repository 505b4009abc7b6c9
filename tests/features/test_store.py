"""Getting and keeping the models, and doing without them."""

import subprocess
import sys
import zipfile

import pytest

from snugfit.addon.cli.main import main
from snugfit.core import InputError
from snugfit.features import Finder, Human, runtime, store
from support import needs_models

NAME = "face_landmark.tflite"


@pytest.fixture
def wheel(tmp_path):
    """Laid out as MediaPipe's is."""
    with zipfile.ZipFile(path := tmp_path / "mediapipe-0.10.14-cp311-cp311-any.whl", "w") as file:
        for name in store.HASHES:
            file.writestr(
                f"mediapipe{'-0.10.14.dist-info' if name == 'LICENSE' else '/modules'}/{name}", store.read(name)
            )
    return path


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SNUGFIT_MODELS", str(folder := tmp_path / "cache"))
    return folder


@needs_models
@pytest.mark.parametrize("origin", ["wheel", "its folder", "installed package"])
def test_models_come_from_a_wheel_or_a_folder(wheel, cache, tmp_path, origin, capsys):
    zipfile.ZipFile(wheel).extractall(tmp_path / "site") if origin == "installed package" else None
    given = {"wheel": wheel, "its folder": tmp_path, "installed package": tmp_path / "site" / "mediapipe"}[origin]
    assert main(["models", "--from", str(given)]) == 0 and str(cache) in capsys.readouterr().out
    assert {path.name for path in cache.iterdir()} == set(store.HASHES) and Finder()


@needs_models
def test_a_damaged_model_is_refused_and_can_be_mended(wheel, cache):
    store.install(wheel)
    (cache / NAME).write_bytes((cache / NAME).read_bytes()[:-1] + b"!")
    with pytest.raises(InputError, match=f"{NAME} is damaged. Run: snugfit models"):
        Finder()
    with pytest.raises(InputError, match=f"{NAME} is missing or damaged"):
        store.install(cache)
    store.install(wheel)
    assert Finder()


@pytest.mark.parametrize("content", [None, b"", b"PK\x03\x04 and no more"])
def test_what_is_no_wheel_is_refused_and_nothing_is_kept(cache, tmp_path, content, capsys):
    if content is not None:
        (tmp_path / "x.whl").write_bytes(content)
    assert main(["models", "--from", str(tmp_path / "x.whl")]) == 1 and not cache.exists()
    assert "Give a wheel of mediapipe" in capsys.readouterr().err


@pytest.mark.parametrize(("fetched", "words"), [(True, "not the one that Google published"), (False, "no network")])
def test_a_download_must_be_the_pinned_one(cache, monkeypatch, fetched, words):
    def pip(command, **_):
        if fetched:
            zipfile.ZipFile(f"{command[command.index('--dest') + 1]}/mediapipe-0.10.14.whl", "w").close()
        return subprocess.CompletedProcess(command, 0, "", "ERROR: no network")

    monkeypatch.setattr(subprocess, "run", pip)
    with pytest.raises(InputError, match=f"{words}.*--from"):
        store.install()
    assert not cache.exists()


def test_without_the_runtime_the_remedy_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "ai_edge_litert", None)
    with pytest.raises(InputError, match=r"pip install ai-edge-litert"):
        Finder()
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(runtime.platform, "machine", lambda: "x86_64")
    assert "Intel Macs" in runtime.missing()


def test_the_human_is_made_only_from_the_pinned_wheel_and_a_damaged_one_is_named(cache, tmp_path, capsys):
    zipfile.ZipFile(wheel := tmp_path / "anny-0.6.2-py3-none-any.whl", "w").close()
    assert main(["models", "--from", str(wheel)]) == 1 and "not the wheel that NAVER" in capsys.readouterr().err
    with pytest.raises(InputError, match=r"needs the built-in human.*snugfit models"):
        Human()
    cache.mkdir()
    (cache / store.HUMAN).write_bytes(b"PK\x03\x04 and no more")
    with pytest.raises(InputError, match="damaged"):
        Human()
    assert not store.has_human()
