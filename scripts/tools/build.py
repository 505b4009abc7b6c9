"""Builds one extension zip per platform, and a static repository of them. Arguments name the platforms."""

import importlib.util
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import markdown

from snugfit import __version__
from snugfit.features import store

ROOT = Path(__file__).resolve().parents[2]
SHIPPED = ("__init__.py", "LICENSE", "addon", "core", "features")
PAGE = """<!doctype html><meta charset="utf-8"><title>Snugfit</title><style>
body {{ font: 16px/1.5 sans-serif; max-width: 56em; margin: 2em auto; padding: 0 1em }} img {{ max-width: 100% }}
table {{ border-collapse: collapse }} td, th {{ border: 1px solid #ccc; padding: .2em .5em }} pre {{ overflow: auto }}
</style><nav><a href="index.html">Snugfit</a></nav>{body}"""
WHEEL_TAGS = {
    "linux-x64": "manylinux",
    "windows-x64": "win_amd64",
    "macos-x64": "macosx.*x86_64",
    "macos-arm64": "macosx.*arm64",
}


def download(wheel: Path) -> None:
    """Fetch exactly the wheel that the manifest names."""
    name, version, python, _, platforms = wheel.stem.split("-")
    command = ["download", "--quiet", "--no-deps", "--only-binary=:all:", f"--dest={wheel.parent}"]
    command += [f"--platform={platforms.split('.')[0]}", f"{name}=={version}"]
    if python.startswith("cp"):
        command.append(f"--python-version={python.removeprefix('cp')}")
    subprocess.run([sys.executable, "-m", "pip", *command], check=True)
    if not wheel.exists():
        sys.exit(f"pip fetched another file than {wheel.name}. Put its name in blender_manifest.toml.")


def write_manual(folder: Path) -> None:
    """The README and the docs as pages for a browser, with the README as the index."""
    shutil.copytree(ROOT / "docs", folder, ignore=shutil.ignore_patterns("*.md"))
    for page in (ROOT / "README.md", ROOT / "CHANGELOG.md", *(ROOT / "docs").glob("*.md")):
        body = markdown.markdown(page.read_text(), extensions=["fenced_code", "tables", "toc"])
        body = re.sub(r'(href|src)="(docs/|\.\./)', r'\1="', body)
        body = re.sub(r'(href="[\w-]+)\.md', r"\1.html", body).replace("README.html", "index.html")
        name = "index" if page.stem == "README" else page.stem
        (folder / f"{name}.html").write_text(PAGE.format(body=body))


def main(platforms: list[str]) -> None:
    if unknown := set(platforms) - set(WHEEL_TAGS):
        sys.exit(f"Unknown platform {unknown.pop()}. Choose from: {', '.join(WHEEL_TAGS)}.")
    manifest = (ROOT / "blender_manifest.toml").read_text()
    spec = importlib.util.find_spec("bpy")
    if spec is None or spec.origin is None:
        sys.exit("Blender's builder comes with the bpy module. Run this through scripts/build.")
    builder = next(Path(spec.origin).parent.glob("*/scripts/addons_core/bl_pkg/cli/blender_ext.py"))
    (ROOT / "dist").mkdir(exist_ok=True)

    with tempfile.TemporaryDirectory() as folder:
        stage = Path(folder)
        (stage / "wheels").mkdir()
        for name in SHIPPED:
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, stage / name)
        write_manual(stage / "docs")
        if not store.is_whole():
            store.install()
        if not store.has_human():
            store.install_human()
        (bundle := stage / "features" / store.BUNDLED.name).mkdir(exist_ok=True)
        for name in store.HASHES:
            (bundle / name).write_bytes(store.read(name))
        for name in (store.HUMAN, store.HUMAN_LICENCE):
            shutil.copy(store.folder() / name, bundle)
        for wheel in tomllib.loads(manifest)["wheels"]:
            if not any(re.search(f"{WHEEL_TAGS[platform]}|none-any", wheel) for platform in platforms):
                manifest = manifest.replace(f'    "{wheel}",\n', "")
                continue
            if not (ROOT / wheel).exists():
                download(ROOT / wheel)
            shutil.copy(ROOT / wheel, stage / wheel)
        (stage / "blender_manifest.toml").write_text(
            re.sub(r"(?m)^platforms = .*", f"platforms = {platforms}", manifest)
        )
        command = ["build", "--split-platforms", "--source-dir", folder, "--output-dir", str(ROOT / "dist")]
        subprocess.run([sys.executable, str(builder), *command], check=True)
    for stale in (ROOT / "dist").glob("snugfit-*.zip"):  # A repository lists one version.
        if not stale.name.startswith(f"snugfit-{__version__}-"):
            stale.unlink()
    subprocess.run(
        [sys.executable, str(builder), "server-generate", "--html", f"--repo-dir={ROOT / 'dist'}"], check=True
    )


if __name__ == "__main__":
    main(sys.argv[1:] or list(WHEEL_TAGS))
