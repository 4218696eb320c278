#!/usr/bin/env bash
# Installs all that the tests need and runs them. Arguments go to pytest.
# PYTHON chooses the interpreter, and VENV the environment's folder.
set -euo pipefail
cd "$(dirname "$0")/.."

# Headless OpenGL, what Qt loads, and the tools that our files are checked against.
packages=(
  libegl1 libegl-mesa0 libgl1 libgl1-mesa-dri libopengl0
  libdbus-1-3 libfontconfig1 libglib2.0-0 libxkbcommon0 fonts-dejavu-core
  cmake mrtrix3 teem-apps
)
python=${PYTHON:-python3}
"$python" -c "import ensurepip" 2>/dev/null || packages+=(python3-venv)

if ! command -v apt-get >/dev/null; then
  echo "There is no apt-get. Tests that need one of these are skipped without it: ${packages[*]}"
elif ! dpkg -s "${packages[@]}" >/dev/null 2>&1; then
  as_root=(env DEBIAN_FRONTEND=noninteractive)
  [ "$(id -u)" = 0 ] || as_root=(sudo "${as_root[@]}")
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" apt-get install -y -qq --no-install-recommends "${packages[@]}" >/dev/null
fi

# ANTs reads our conversions in some tests, which are skipped without it.
if ! command -v RebaseTensorImage >/dev/null && [ -z "${ANTSPATH:-}" ]; then
  ants=${XDG_CACHE_HOME:-$HOME/.cache}/riemannian-flows/ants
  if [ ! -x "$ants/bin/RebaseTensorImage" ] && command -v micromamba >/dev/null; then
    micromamba create -q -y -p "$ants" -c conda-forge ants || echo "ANTs could not be installed."
  fi
  export ANTSPATH=$ants/bin
fi

venv=${VENV:-.venv}
[ -x "$venv/bin/python" ] || "$python" -m venv "$venv"
# PyTorch is for the trainer's tests. Where pip is offered a build of this release for processors
# it takes that, which is gigabytes smaller than the one for graphics cards.
"$venv/bin/python" -m pip install --quiet "torch==2.13.0"
"$venv/bin/python" -m pip install --quiet --editable ".[test]"
# Many tests start a Python. Where PYTHONDONTWRITEBYTECODE is set, each would compile anew.
"$venv/bin/python" -m compileall -q RiemannianFlows
# One thread each, as the tests already run side by side.
OPENBLAS_NUM_THREADS=1 "$venv/bin/python" -m pytest -q -n auto --maxprocesses 4 --dist worksteal "$@"
