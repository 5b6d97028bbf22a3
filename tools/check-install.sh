#!/usr/bin/env bash
# Installs the last commit outside the checkout, from a wheel and from a git URL, and runs a case with each.
set -euo pipefail

checkout=$(dirname "$(dirname "$(readlink -f "$0")")")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH
git clone -q "$checkout" clone

for source in wheel git; do
    SECONDS=0
    "${PYTHON:-python3}" -m venv "$source"
    if [ "$source" = wheel ]; then
        wheel/bin/pip wheel -q --no-deps -w dist ./clone
        wheel/bin/pip install -q dist/fe_ll-*.whl
    else
        git/bin/pip install -q "git+file://$checkout"
    fi
    "$source/bin/fe-ll" setup
    "$source/bin/fe-ll" run clone/demos/bubble.toml --out "$source.out"
    test -s "$source.out/summary.png"
    echo "== from $source: works, in $SECONDS s"
done
