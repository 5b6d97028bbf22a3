#!/usr/bin/env bash
# Carries out the Dockerfile's steps without Docker, in a bare Debian 12 root, then runs a case there
# as the image's user on one rank and on two. Needs root and debootstrap. Takes about half an hour.
#
#     tools/check-dockerfile.sh NEW_FOLDER
set -euo pipefail

root=$(readlink -f "${1:?usage: tools/check-dockerfile.sh NEW_FOLDER}")
checkout=$(dirname "$(dirname "$(readlink -f "$0")")")

# The mounts live in a namespace of their own, so they end with the script.
if [ -z "${IN_OWN_NAMESPACE:-}" ]; then
    [ ! -e "$root" ] || { echo "$root exists already." >&2; exit 2; }
    IN_OWN_NAMESPACE=1 exec unshare --mount "$0" "$root"
fi

debootstrap --variant=minbase bookworm "$root" >"$root.debootstrap.log"
mount -t proc proc "$root/proc"
mount --rbind /sys "$root/sys"
mount --rbind /dev "$root/dev"
# Docker gives a container the host's name resolution. Behind a proxy, its certificates are needed too.
cp /etc/resolv.conf /etc/hosts "$root/etc/"
cp /etc/ssl/certs/ca-certificates.crt "$root/etc/host-certificates.crt"

user=root folder=/ environment=(PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin HOME=/root)
inside() {
    chroot --userspec="$user" "$root" /usr/bin/env -i -C "$folder" PIP_CERT=/etc/host-certificates.crt \
        "${environment[@]}" /bin/sh -c "$1" </dev/null
}

while read -r instruction rest; do
    case $instruction in
        "" | "#"* | CMD) continue ;;
        FROM) [ "$rest" = debian:12 ] ;;
        RUN) inside "$rest" ;;
        COPY) mkdir -p "$root${rest#. }" && git -C "$checkout" archive HEAD | tar -x -C "$root${rest#. }" ;;
        ENV) environment+=("$rest") ;;
        USER) user=$rest ;;
        WORKDIR) folder=$rest ;;
        *) echo "The instruction $instruction is not handled here." >&2 && exit 2 ;;
    esac
    echo "== [${SECONDS} s] $instruction $rest"
done <"$checkout/Dockerfile"

mounted=$(mktemp -d)
cp "$checkout/demos/bubble.toml" "$checkout/meshes/ball.geo" "$mounted"
chown -R 1000 "$mounted"
mount --bind "$mounted" "$root/case"
inside '[ "$(id -u)" -ne 0 ] && fe-ll mesh ball.geo && fe-ll run bubble.toml --out one'
inside 'mpiexec -n 2 fe-ll run bubble.toml --out two'
inside "python -c \"import fe_ll; a, b = (fe_ll.read_table(f)['energy'][-1] for f in ('one', 'two')); assert abs(a - b) < 1e-8 and abs(a - 14.08) < 0.05\""
user=4321:4321 && chmod 1777 "$mounted" && rm -rf "$root/home/user/.cache" "$root/home/user/.config"
inside 'fe-ll run bubble.toml --out other-id'
echo "The Dockerfile's steps work. Results: $mounted"
