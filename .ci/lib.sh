# Shared by .ci/run and the tiers.

# apt_install PACKAGE...: install the Debian packages that are missing.
apt_install() {
    local package missing=() as_root=()
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=300 \
        install -qq --no-install-recommends "${missing[@]}" >/dev/null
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
