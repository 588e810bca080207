# shellcheck shell=sh
# Set-up that scripts/apctl and scripts/test share. Python packages go into .venv in the checkout;
# only missing Debian packages are installed outside it. Everything is reported on standard error.

checkout=$(cd "$(dirname "$0")/.." && pwd)
venv=$checkout/.venv

say() {
    echo "== $*" >&2
}

fail() {
    echo "$0: $*" >&2
    exit 1
}

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

apt_get() {
    as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 -o Acquire::Retries=3 "$@"
}

update_package_lists() {
    [ -n "${lists_updated-}" ] || apt_get update >&2
    lists_updated=yes
}

install_debian_packages() {
    command -v apt-get >/dev/null || fail "this needs Debian or Ubuntu, to install: $*"
    missing=
    for package; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
    done
    [ -n "$missing" ] || return 0
    say "installing Debian packages:$missing"
    update_package_lists
    # shellcheck disable=SC2086  # one word for each package
    apt_get install -y --no-install-recommends $missing >/dev/null
}

make_venv() {
    "$venv/bin/python" -c 'import importlib.util as u; assert u.find_spec("pip")' 2>/dev/null && return 0
    python=${PYTHON:-python3}
    "$python" -c 'import ensurepip' 2>/dev/null || install_debian_packages python3 python3-venv
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "apctl needs Python 3.11 or later; name one with PYTHON=..."
    "$python" -m venv --clear "$venv"
}

# Installs the checkout with the extras in $1, unless this very pyproject.toml has been installed so.
install_apctl() {
    stamp=$venv/installed-$1
    wanted="$checkout $(cksum <"$checkout/pyproject.toml")"
    [ -x "$venv/bin/python" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ] && return 0
    make_venv
    say "installing apctl${1:+[$1]} into $venv"
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "$checkout${1:+[$1]}" >&2
    # pip compiles nothing of an editable install, and where Python caches nothing, every start would.
    "$venv/bin/python" -m compileall -q "$checkout/apctl" >&2
    echo "$wanted" >"$stamp"
}
