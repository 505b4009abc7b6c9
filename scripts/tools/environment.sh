# Sourced by the scripts. `environment NAME` makes .venvs/NAME if need be, and sets $python to its interpreter.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
export PYTHONPATH="$root/scripts" PIP_DISABLE_PIP_VERSION_CHECK=1

# What the bpy module links against, and what it needs to render without a screen.
libraries=(libx11-6 libxrender1 libxxf86vm1 libxfixes3 libxi6 libxext6 libxkbcommon0 libsm6 libice6 libgl1 libgomp1
  libegl1 libgl1-mesa-dri)

system_packages() {
  command -v dpkg-query >/dev/null || return 0
  local missing=() name as_root=()
  for name in "$@"; do
    dpkg-query -W -f '${Status}' "$name" 2>/dev/null | grep -q 'ok installed' || missing+=("$name")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  [ "$(id -u)" = 0 ] || as_root=(sudo -n)
  echo "Installing system packages: ${missing[*]}" >&2
  "${as_root[@]}" apt-get update -qq >/dev/null &&
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}" >/dev/null && return 0
  echo "This needs system packages. Run: sudo apt-get install ${missing[*]}" >&2
  exit 1
}

find_python() {
  local candidate
  for candidate in "python$1" python3 "${PYENV_ROOT:-$HOME/.pyenv}"/versions/"$1".*/bin/python \
    "$(uv python find "$1" 2>/dev/null || true)"; do
    if "$candidate" -c "import sys, ensurepip; sys.exit(not sys.version.startswith('$1.'))" 2>/dev/null; then
      echo "$candidate"
      return 0
    fi
  done
  return 1
}

# The environments that this machine has a Python for: the oldest supported Blender, and the newest.
usable_environments() {
  local found=()
  find_python 3.11 >/dev/null && found+=(oldest)
  find_python 3.13 >/dev/null && found+=(newest)
  if [ ${#found[@]} = 0 ]; then
    echo "Blender's module needs Python 3.11 or 3.13, with venv. Install one, for example: uv python install 3.11" >&2
    return 1
  fi
  echo "${found[@]}"
}

environment() {
  local version packages folder="$root/.venvs/$1" base stamp
  case $1 in
    oldest) version=3.11 packages=("bpy==4.2.*" "numpy<2" "scipy==1.15.3" -e "$root[test]") ;;
    newest) version=3.13 packages=("bpy==5.3.*" "scipy==1.16.3" -e "$root[test]") ;;
    lint) version=3.11 packages=("ruff==0.17.8" "mypy==2.5.0" "fake-bpy-module==20261026" "numpy==2.4.6" import-linter charset-normalizer filelock platformdirs) ;;
  esac
  python="$folder/bin/python"
  [ "$1" = lint ] || system_packages "${libraries[@]}"
  stamp="${packages[*]} $(cksum <"$root/pyproject.toml")"
  [ "$(cat "$folder/ready" 2>/dev/null)" != "$stamp" ] || return 0
  base=$(find_python $version) || { echo "This needs Python $version. Install it: uv python install $version" >&2; exit 1; }
  echo "Setting up $folder" >&2
  "$base" -m venv "$folder"
  "$python" -m pip install --quiet "${packages[@]}" >&2
  echo "$stamp" >"$folder/ready"
}

# The models of Find Features and the built-in human, in the user's cache. Once they are there, this needs no network.
models() {
  "$python" -c 'from snugfit.features import store; store.is_whole() or store.install(); store.has_human() or store.install_human()' && return 0
  echo "Without the models, what needs them is skipped." >&2
  [ -z "${CI:-}" ]
}

any_environment() {
  local names
  names=$(usable_environments)
  environment "${names%% *}"
}
