# shellcheck shell=bash
# Sourced by the other tools: installs what is missing on Debian and Ubuntu, and names it elsewhere.

RUST_VERSION=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' "$(dirname "${BASH_SOURCE[0]}")/../Cargo.toml")
# shellcheck disable=SC2034 # The scripts that source this file read it.
BUILD_PACKAGES=(g++ pkg-config ca-certificates libhdf5-dev libsoapysdr-dev)
PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin

say() { echo "$*" >&2; }

has() { command -v "$1" >/dev/null; }

as_root() {
    local sudo=()
    if [[ $EUID != 0 ]]; then
        has sudo || { say "This needs root, and there is no sudo: $*"; exit 1; }
        sudo=(sudo)
    fi
    "${sudo[@]}" "$@"
}

apt_get() {
    # The lock may be held for a while by automatic updates.
    as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 "$@" >&2
}

update_lists() {
    [[ -n ${lists_are_fresh:-} ]] || apt_get update
    lists_are_fresh=yes
}

is_installed() { [[ $(dpkg-query -Wf '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]; }

need_packages() {
    if ! has apt-get; then
        say "Not Debian or Ubuntu, so nothing is installed. You need the equivalents of: $*"
        return
    fi
    local package missing=()
    for package in "$@"; do
        is_installed "$package" || missing+=("$package")
    done
    [[ ${#missing[@]} != 0 ]] || return 0
    say "Installing with apt-get: ${missing[*]}"
    update_lists
    apt_get install -y --no-install-recommends "${missing[@]}"
}

# Installs a package that would start and enable services which listen on the network. They are
# masked during the installation, and left disabled. One that the user installed is left as it is.
need_server() {
    local package=$1 unit masked=()
    shift
    if ! has apt-get || is_installed "$package"; then
        need_packages "$package"
        return
    fi
    say "Masking $*, so $package will complain that it cannot enable that"
    as_root mkdir -p /etc/systemd/system
    for unit in "$@"; do
        [[ -L /etc/systemd/system/$unit ]] && continue
        as_root ln -s /dev/null "/etc/systemd/system/$unit"
        masked+=("$unit")
    done
    need_packages "$package"
    for unit in "${masked[@]}"; do
        as_root env DPKG_MAINTSCRIPT_PACKAGE="$package" deb-systemd-helper disable "$unit"
        as_root rm "/etc/systemd/system/$unit"
    done
    [[ ! -d /run/systemd/system ]] || as_root systemctl daemon-reload
}

is_recent() {
    [[ $1 == [0-9]* && $(printf '%s\n' "$RUST_VERSION" "$1" | sort -V | head -n 1) == "$RUST_VERSION" ]]
}

has_recent_rust() { has cargo && is_recent "$(rustc --version 2>/dev/null | cut -d ' ' -f 2)"; }

apt_has_recent() { is_recent "$(apt-cache policy "$1" | sed -n 's/^ *Candidate: //p')"; }

# Takes the system's Rust if that is recent enough, and rustup's if not.
need_rust() {
    has_recent_rust && return
    if ! has rustup && has apt-get; then
        update_lists
        if apt_has_recent rustc; then
            need_packages rustc cargo rustfmt rust-clippy
        elif apt_has_recent rustc-web; then
            need_packages rustc-web cargo-web rustfmt-web rust-web-clippy
        else
            need_packages curl
            say "Installing rustup in ${CARGO_HOME:-$HOME/.cargo}"
            curl --proto '=https' -sSf https://sh.rustup.rs |
                sh -s -- -y -q --no-modify-path --default-toolchain none >&2
        fi
        hash -r
    fi
    if ! has_recent_rust && { has rustup || [[ -x ${CARGO_HOME:-$HOME/.cargo}/bin/rustup ]]; }; then
        say "Installing stable Rust with rustup"
        PATH=${CARGO_HOME:-$HOME/.cargo}/bin:$PATH
        rustup toolchain install stable --profile minimal --component rustfmt,clippy >&2
        export RUSTUP_TOOLCHAIN=stable
    fi
    has_recent_rust || { say "hoplab needs Rust $RUST_VERSION or later: see https://rustup.rs"; exit 1; }
}

need_lints() {
    cargo fmt --version >/dev/null 2>&1 && cargo clippy --version >/dev/null 2>&1 && return
    if has rustup; then
        say "Installing rustfmt and clippy with rustup"
        rustup component add rustfmt clippy >&2
    elif has dpkg && dpkg -s rustc-web >/dev/null 2>&1; then
        need_packages rustfmt-web rust-web-clippy
    else
        need_packages rustfmt rust-clippy
    fi
}

# Sets HOPLAB to a program, which is built unless that names one already.
need_hoplab() {
    [[ -z ${HOPLAB:-} ]] || return 0
    need_packages "${BUILD_PACKAGES[@]}"
    need_rust
    cargo build --release --locked --package hoplab
    HOPLAB=$(realpath "${CARGO_TARGET_DIR:-target}/release/hoplab")
}

# Debian 12 packages neither ruff nor sigmf, so a virtual environment adds them to its own Python.
need_python() {
    need_packages python3-venv python3-h5py python3-matplotlib python3-pandas python3-scipy python3-selenium
    local python=/usr/bin/python3 home=${CARGO_TARGET_DIR:-$PWD/target}/python
    [[ -x $python ]] || python=python3
    if ! cmp -s tools/requirements.txt "$home/requirements.txt"; then
        say "Installing with pip in $home: $(tr '\n' ' ' <tools/requirements.txt)"
        "$python" -m venv --system-site-packages "$home"
        "$home/bin/pip" install --quiet --requirement tools/requirements.txt >&2
        cp tools/requirements.txt "$home/"
    fi
    export HOPLAB_PYTHON=$home/bin/python
}
