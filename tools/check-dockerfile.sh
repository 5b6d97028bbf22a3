#!/usr/bin/env bash
# Builds the last commit's Dockerfile with Buildah, which needs no Docker engine, and runs the manual's commands in it.
# Needs root and buildah. Takes about half an hour.
#
#     tools/check-dockerfile.sh NEW_FOLDER [DEBIAN_ROOT]
#
# With no registry at hand, give a root from `debootstrap --variant=minbase bookworm`. It then serves as debian:12.
set -euo pipefail

work=$(readlink -f "${1:?usage: tools/check-dockerfile.sh NEW_FOLDER [DEBIAN_ROOT]}")
checkout=$(dirname "$(dirname "$(readlink -f "$0")")")
mkdir "$work" "$work/source" "$work/case"
git -C "$checkout" archive HEAD | tar -x -C "$work/source"

export BUILDAH_ISOLATION=chroot
buildah() { command buildah --root "$work/images" --runroot "$work/state" --storage-driver vfs "$@"; }

if [ -n "${2:-}" ]; then
    base=$(buildah from scratch)
    buildah add --quiet "$base" "$2" /
    # Behind a proxy, pip needs this machine's certificates.
    buildah add --quiet "$base" /etc/ssl/certs/ca-certificates.crt /etc/host-certificates.crt
    buildah config --env PIP_CERT=/etc/host-certificates.crt --env PATH=/usr/sbin:/usr/bin:/sbin:/bin "$base"
    buildah commit --quiet --rm "$base" debian:12
fi
buildah bud ${2:+--pull-never} --tag fe-ll "$work/source"
container=$(buildah from --pull-never fe-ll)
echo "== [${SECONDS} s] built: $(du -sm "$(buildah mount "$container")" | cut -f1) MB"

cp "$checkout/demos/bubble.toml" "$checkout/meshes/plate_with_hole.geo" "$work/case"
chmod 1777 "$work/case"
as_user() {
    local id=$1
    shift
    buildah run --user "$id:$id" --volume "$work/case:/case" "$container" -- "$@" </dev/null
    echo "== [${SECONDS} s] $*"
}
as_user 1000 fe-ll run bubble.toml --out one
as_user 1000 mpiexec -n 2 fe-ll run bubble.toml --out two
as_user 4321 fe-ll run bubble.toml --out other-id
as_user 4321 python -c "
import fe_ll
energies = [fe_ll.read_table(folder)['energy'][-1] for folder in ('one', 'two', 'other-id')]
assert max(energies) - min(energies) < 1e-8 and abs(energies[0] - 14.08) < 0.05, energies"
as_user 4321 python /opt/fe-ll/source/demos/plate_with_holes.py plate_with_hole.geo
test -s "$work/case/plate_with_holes.png"

# A user's own tests: the file that docs/checking.md gives.
sed -n '/^```python/,/^```$/{/^```/!p;/^```$/q}' "$checkout/docs/checking.md" >"$work/case/test_my_case.py"
install -D -m 644 "$checkout/meshes/disk.geo" "$work/case/meshes/disk.geo"
as_user 4321 pytest test_my_case.py
as_user 4321 pytest -p no:cacheprovider /opt/fe-ll/source/tests
echo "The image works. Results: $work/case"
