# Sourced by the scripts here and by CI. Builds and peers live in the user's cache folder.
NOCTULE_ROOT=$(realpath "$(dirname "${BASH_SOURCE[0]}")/..")
export NOCTULE_CACHE=${NOCTULE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/noctule}
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$NOCTULE_CACHE/target}
export NOCTULE=$CARGO_TARGET_DIR/release/noctule
export PYTHONDONTWRITEBYTECODE=1 RUFF_NO_CACHE=true
mkdir -p "$NOCTULE_CACHE" "$CARGO_TARGET_DIR"

# Checkouts share the build folder, and Cargo would take another's newer build of our crates for this one's.
if [[ $(cat "$CARGO_TARGET_DIR/checkout" 2>/dev/null) != "$NOCTULE_ROOT" ]]; then
    cargo clean --release --workspace --manifest-path "$NOCTULE_ROOT/Cargo.toml"
    echo "$NOCTULE_ROOT" >"$CARGO_TARGET_DIR/checkout"
fi

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

use_debian_packages() {
    local package missing=()
    for package; do
        [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# Activates a virtual environment that holds exactly requirements/NAME.txt.
use_python_packages() {
    local pins=$NOCTULE_ROOT/crosscheck/requirements/$1.txt venv=$NOCTULE_CACHE/venv-$1
    if ! cmp -s "$pins" "$venv/installed.txt"; then
        [[ -x $venv/bin/pip ]] || python3 -m venv "$venv"
        "$venv/bin/pip" install --quiet --requirement "$pins"
        cp "$pins" "$venv/installed.txt"
    fi
    export PATH=$venv/bin:$PATH
}

# Puts this version of a program from crates.io on the path.
use_cargo_tool() {
    CARGO_TARGET_DIR=$NOCTULE_CACHE/target-tools cargo install --quiet --locked --root "$NOCTULE_CACHE/tools" "$1@$2"
    export PATH=$NOCTULE_CACHE/tools/bin:$PATH
}

build_noctule() {
    cargo build --release --locked --manifest-path "$NOCTULE_ROOT/Cargo.toml" "$@"
}

# Lints and builds with an optional feature, and points NOCTULE at a copy that later builds leave alone.
build_with_feature() {
    local cargo=(cargo) flags=(--release --locked --manifest-path "$NOCTULE_ROOT/Cargo.toml" --features "$1")
    [[ $1 != tch ]] || cargo=("$NOCTULE_ROOT/scripts/with-libtorch" cargo)
    "${cargo[@]}" build "${flags[@]}"
    [[ -n ${SKIP_CLIPPY:-} ]] || "${cargo[@]}" clippy "${flags[@]}" --all-targets -- --deny warnings
    install -D "$CARGO_TARGET_DIR/release/noctule" "$NOCTULE_CACHE/bin/noctule-$1"
    export NOCTULE=$NOCTULE_CACHE/bin/noctule-$1
}

# Makes Cargo build for aarch64 with Debian's compiler, which has that library. Its builds do not mix with the usual one's.
use_aarch64_compiler() {
    if ! dpkg --print-foreign-architectures | grep -qx arm64; then
        as_root dpkg --add-architecture arm64
    fi
    use_debian_packages rustc-web libstd-rust-web-dev:arm64 gcc-aarch64-linux-gnu libc6-dev-arm64-cross
    export RUSTC=/usr/bin/rustc CARGO_TARGET_DIR=$NOCTULE_CACHE/target-aarch64 RUSTFLAGS="--deny warnings"
    export CARGO_BUILD_TARGET=aarch64-unknown-linux-gnu CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
}

build_octomap_peer() {
    use_debian_packages g++ liboctomap-dev octomap-tools
    export OCTOMAP_PEER=$NOCTULE_CACHE/octomap_peer
    g++ -O2 -std=c++17 -Wall -Werror "$NOCTULE_ROOT/crosscheck/octomap_peer.cpp" -o "$OCTOMAP_PEER" -loctomap -loctomath
}

# Runs a command with loopback as its only network, so that no peer can call home.
offline() {
    use_debian_packages iproute2
    unshare --map-root-user --net sh -c 'ip link set lo up && exec "$@"' sh "$@"
}
