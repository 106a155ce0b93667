# What the scripts in this folder share. Each sources it first, and can then be run alone.
# shellcheck shell=bash
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# Everything that a script installs or writes goes under $work. Set BAYESCAP_CI_WORK to keep that between runs.
if [ -n "${BAYESCAP_CI_WORK:-}" ]; then
  mkdir -p "$BAYESCAP_CI_WORK"
  work=$(realpath "$BAYESCAP_CI_WORK")
  work_is_temporary=false
else
  work=$(mktemp -d)
  work_is_temporary=true
fi

clean_up() {
  if "$work_is_temporary"; then rm -rf "$work"; fi
}
trap clean_up EXIT

# Installs those of the named Debian packages that are missing, which needs root.
need_debian_packages() {
  local package missing=()
  for package in "$@"; do
    [ "$(dpkg-query --show --showformat '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

need_debian_packages_for_windows() {
  need_debian_packages wine wine64 binutils-mingw-w64-x86-64
}

need_debian_packages_for_arm() {
  need_debian_packages qemu-user-static libc6-arm64-cross libstdc++6-arm64-cross
}

# Installs conda-forge's packages into a folder: need_conda_packages FOLDER [OPTION...] PACKAGE...
need_conda_packages() {
  local folder=$1
  shift
  [ ! -e "$folder/installed" ] || return 0
  command -v micromamba >/dev/null || { echo "$0 needs micromamba. Put it on the PATH." >&2; return 1; }
  # Scripts that run side by side share micromamba's download folder, so they take turns.
  flock "$work/micromamba.lock" micromamba create --quiet --yes --prefix "$folder" --channel conda-forge "$@" >&2
  touch "$folder/installed"
}

# Prints the path of a Python of the given version: the machine's own if it has one, or else conda-forge's.
find_python() {
  local version=$1 candidate
  for candidate in "python$version" "$(pyenv root 2>/dev/null)"/versions/"$version".*/bin/python; do
    if "$candidate" -c 'import ensurepip, sys; print(sys.executable)' 2>/dev/null; then return; fi
  done
  need_conda_packages "$work/python-$version" "python=$version" pip
  echo "$work/python-$version/bin/python"
}

need_uv() {
  if command -v uv >/dev/null; then return; fi
  if [ ! -x "$work/uv/bin/uv" ]; then
    "$(find_python 3.12)" -m venv "$work/uv/environment"
    "$work/uv/environment/bin/python" -m pip install --quiet uv
    mkdir -p "$work/uv/bin"
    ln -s "$work/uv/environment/bin/uv" "$work/uv/bin/uv"
  fi
  export PATH=$work/uv/bin:$PATH
}

# Builds the checkout's wheel as the only file in the given folder.
build_wheel() {
  rm -rf "$1"
  uv build --quiet --wheel --out-dir "$1" "$root"
}

# Installs the checkout's wheel for a Python that cannot run here directly:
# install_for_platform PLATFORM PYTHON_VERSION SITE_PACKAGES [OTHER_PACKAGE...]
install_for_platform() {
  local platform=$1 version=$2 site_packages=$3
  shift 3
  build_wheel "$work/wheel-$platform"
  uv pip install --quiet --python-platform "$platform" --python-version "$version" --only-binary :all: \
    --target "$site_packages" --reinstall-package bayescap "$work/wheel-$platform"/*.whl "$@"
}

need_reference_data() {
  export BAYESCAP_REFERENCE_DATA=${BAYESCAP_REFERENCE_DATA:-$root/../shared/reference}
  [ -f "$BAYESCAP_REFERENCE_DATA/expected_ml.csv" ] ||
    { echo "Set BAYESCAP_REFERENCE_DATA to the reference data." >&2; return 1; }
  BAYESCAP_REFERENCE_DATA=$(realpath "$BAYESCAP_REFERENCE_DATA")
}
