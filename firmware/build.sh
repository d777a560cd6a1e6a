#!/usr/bin/env bash
# Builds cell.uf2 and cell.elf: firmware/build.sh [OUTPUT_FOLDER [BOARD_HEADER]]
#
# Uses the SDK in PICO_SDK_PATH, else Debian's package, else the chroot of setup-toolchain.sh.
set -euo pipefail

project=$(cd "$(dirname "$0")/.." && pwd)
output=$(realpath -m "${1:-$project/firmware/rp2350/build}")
header=$(realpath -m "${2:-$project/firmware/rp2350/boards/pico2.h}")
cache=${XDG_CACHE_HOME:-$HOME/.cache}/cellbench
root=$cache/trixie

fail() {
    echo "firmware/build.sh: $*" >&2
    exit 1
}

# Shows a command's output only if it fails.
quietly() {
    local log
    log=$("$@" 2>&1) || fail "the build failed:"$'\n'"$log"
}

[ $# -le 2 ] && [[ ${1:-} != -* ]] || fail "usage: firmware/build.sh [OUTPUT_FOLDER [BOARD_HEADER]]"
[ -f "$header" ] || fail "there is no board header $header"
mkdir -p "$output" "$cache"

# The compiler's files stay between runs, apart for each checkout.
name=build-$(echo "$project" | cksum | cut -d' ' -f1)
if command -v flock >/dev/null; then
    exec 9>"$cache/$name.lock"
    flock 9
fi

if [ -n "${PICO_SDK_PATH:-}" ] || [ -d /usr/src/pico-sdk ]; then
    objects=$cache/$name
    quietly cmake -S "$project/firmware/rp2350" -B "$objects" -DCELL_BOARD_HEADER="$header"
    quietly cmake --build "$objects" --parallel 2
elif [ -e "$root/.complete" ]; then
    as_root=()
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    inside() { "${as_root[@]}" env -i PATH=/usr/sbin:/usr/bin chroot "$root" "$@"; }
    # The sources are copied in, with their dates, so that nothing needs to be mounted.
    work=/var/tmp/$name
    objects=$root$work/objects
    inside rm -rf "$work/source"
    inside mkdir -p "$work/source"
    tar -c --format=posix -C "$project" --exclude=build pyproject.toml firmware/core firmware/rp2350 |
        inside tar -x -C "$work/source"
    "${as_root[@]}" cp -p "$header" "$root$work/source/board.h"
    quietly inside cmake -S "$work/source/firmware/rp2350" -B "$work/objects" \
        -DCELL_BOARD_HEADER="$work/source/board.h"
    quietly inside cmake --build "$work/objects" --parallel 2
else
    fail "no Pico SDK found. Run firmware/setup-toolchain.sh, or set PICO_SDK_PATH."
fi

cp "$objects/cell.uf2" "$objects/cell.elf" "$output/"
echo "$output/cell.uf2"
