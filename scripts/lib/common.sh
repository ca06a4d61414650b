# shellcheck shell=bash disable=SC2034
# What the scripts share.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
target_dir=$(realpath -m "${CARGO_TARGET_DIR:-$root/target}")
commands=(vsync vsyncer kyoto-bench)

say() { printf '%s: %s\n' "${0##*/}" "$*" >&2; }

die() {
    say "$@"
    exit 1
}

# Prints the comment at the top of the running script.
usage() { sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"; }

refuse_argument() {
    say "unexpected argument '$1'"
    usage >&2
    exit 2
}

# Runs the command in $2, and stops unless its exit status is $1.
exits() {
    local status=0
    eval "$2" || status=$?
    ((status == $1)) || die "exit status $status, not $1: $2"
}

project_version() { sed -n 's/^version = "\(.*\)"$/\1/p' "$root/Cargo.toml"; }

# Installs those of the named Debian packages that are missing.
need_packages() {
    local package missing=() as_root=()
    if ! command -v dpkg-query >/dev/null; then
        say "not a Debian system: assuming that the equivalents of these are installed: $*"
        return
    fi
    for package; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo)
    say "installing ${missing[*]}"
    "${as_root[@]}" apt-get update -qq >&2
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

# Stops unless Cargo is there. Cargo itself refuses a Rust that is too old.
need_rust() {
    command -v cargo >/dev/null || PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin
    command -v cargo >/dev/null || die "cargo is not installed; install stable Rust with rustup"
    # rustup's Rust brings the linker that libvsync.so needs.
    command -v rustup >/dev/null || need_packages lld
}
