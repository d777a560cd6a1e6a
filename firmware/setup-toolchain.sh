#!/usr/bin/env bash
# Installs the Pico SDK, the Arm compiler and picotool from Debian's packages. Safe to run again.
#
# Debian 13 has them. Debian 12 does not, so there they go into a Debian 13 chroot in the cache
# folder, which mounts nothing: deleting the folder removes it. On both, a picotool that runs
# from any shell ends up in the cache's bin/.
set -euo pipefail
source "$(dirname "$0")/../.ci/lib.sh"

cache=${XDG_CACHE_HOME:-$HOME/.cache}/cellbench
root=$cache/trixie
packages=(pico-sdk-source picotool gcc-arm-none-eabi libnewlib-arm-none-eabi
    libstdc++-arm-none-eabi-newlib cmake make g++ python3)
as_root=()
[ "$(id -u)" = 0 ] || as_root=(sudo)

make_chroot() {
    apt_install debootstrap debian-archive-keyring
    local mirror proxy=
    apt_get update -qq
    mirror=$(apt_get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    eval "$(apt-config shell proxy Acquire::http::Proxy)"
    local fetch=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive ${proxy:+"http_proxy=$proxy"})

    echo "Making a Debian 13 chroot in $root (about 4 GB); log in $cache/trixie.log" >&2
    "${as_root[@]}" rm -rf --one-file-system "$root" # What an interrupted run left.
    # debootstrap mounts /proc while it works; in its own namespace that cannot outlive it. A
    # container that allows no namespace allows no mount either, and debootstrap does without.
    local apart=(unshare --mount)
    "${as_root[@]}" "${apart[@]}" true 2>/dev/null || apart=()
    trap 'tail -n 20 "$cache/trixie.log" >&2' EXIT
    {
        "${fetch[@]}" "${apart[@]}" debootstrap --variant=minbase trixie "$root" ${mirror:+"$mirror"}
        "${as_root[@]}" cp -L /etc/hosts /etc/resolv.conf "$root/etc/"
        "${fetch[@]}" chroot "$root" apt-get update -qq
        "${fetch[@]}" chroot "$root" apt-get install -qq --no-install-recommends "${packages[@]}"
        "${fetch[@]}" chroot "$root" apt-get clean
    } >"$cache/trixie.log" 2>&1
    trap - EXIT
    "${as_root[@]}" touch "$root/.complete"
}

wrap_picotool() {
    local libraries loader
    libraries=$(dirname "$(echo "$root"/usr/lib/*-linux-gnu*/libc.so.6)")
    loader=$(echo "$libraries"/ld-linux*)
    printf '#!/usr/bin/env bash\nexec %q --library-path %q %q "$@"\n' \
        "$loader" "$libraries" "$root/usr/bin/picotool" >"$cache/bin/picotool.new"
    chmod +x "$cache/bin/picotool.new"
    mv "$cache/bin/picotool.new" "$cache/bin/picotool"
}

mkdir -p "$cache/bin"
exec 9>"$cache/toolchain.lock"
flock 9

source /etc/os-release
case "$ID ${VERSION_ID:-testing}" in
"debian 12")
    [ -e "$root/.complete" ] || make_chroot
    wrap_picotool
    ;;
"debian 1"[3-9] | "debian testing")
    apt_install "${packages[@]}"
    ln -sf /usr/bin/picotool "$cache/bin/picotool"
    ;;
*)
    echo "This script knows Debian 12 and 13, not $PRETTY_NAME. Install the Pico SDK (2.1 or" \
        "later), CMake and arm-none-eabi-gcc, set PICO_SDK_PATH, and run firmware/build.sh." >&2
    exit 1
    ;;
esac
echo "Ready: $("$cache/bin/picotool" version) at $cache/bin/picotool"
