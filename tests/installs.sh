#!/bin/sh
# Install the last commit as a wheel and from a git URL, with a C compiler and without. Each install
# must say which draw it has, and all must give the same picture for a seed.
set -eu
clone=$PWD
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"

# The libraries come from $PYTHON's environment. qfres comes from the new install, which is ahead of
# them on the path.
check() {
  export PYTHONPATH="$folder/$1"
  "$PYTHON" -c 'import qfres_cli, sys; sys.exit(not qfres_cli.__file__.startswith(sys.argv[1]))' "$PYTHONPATH"
  "$1/bin/qfres" backends | grep "draw their shots in $2"
  "$1/bin/qfres" down "$clone/sample_data/image.png" --discard 2 --sampler inverse --seed 1 \
    -o "$1.png" --report .html --quiet
  cmp "$1.png" wheel-cc.png
  unset PYTHONPATH
}

for compiler in cc false; do
  expected=NumPy
  [ $compiler = false ] || expected="compiled C"
  git clone --quiet "$clone" "source-$compiler"
  CC=$compiler "$PYTHON" -m pip wheel --quiet --no-deps "./source-$compiler" -w "wheels-$compiler"
  "$PYTHON" -m pip install --quiet --no-deps --target "wheel-$compiler" "wheels-$compiler"/*.whl
  check "wheel-$compiler" "$expected"
  CC=$compiler "$PYTHON" -m pip install --quiet --no-deps --no-cache-dir --target "git-$compiler" "git+file://$clone"
  check "git-$compiler" "$expected"
done
