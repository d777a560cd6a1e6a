# Shared by .ci/run and the tiers.

apt_lock=$(realpath "${BASH_SOURCE[0]}")

# apt_get ARGUMENT...: apt-get as root, for one tier at a time.
apt_get() {
    local as_root=()
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    flock --close "$apt_lock" "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get -o DPkg::Lock::Timeout=300 "$@"
}

# apt_install PACKAGE...: install the Debian packages that are missing.
apt_install() {
    local package missing=()
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    apt_get update -qq
    apt_get install -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# install_aside PACKAGE...: install Python packages for this tier alone. From here on, `python` is
# that of an environment which has them on top of the shared one, and which goes when the tier ends.
install_aside() {
    local packages='import sysconfig; print(sysconfig.get_path("purelib"))' shared
    shared=$(python -c "$packages")
    aside=$(mktemp -d)
    trap 'rm -rf "$aside"' EXIT
    python -m venv "$aside"
    export PATH="$aside/bin:$PATH"
    echo "import site; site.addsitedir('$shared')" >"$(python -c "$packages")/shared.pth"
    python -m pip install -q "$@"
}
