#!/usr/bin/env bash
# Installs what is missing, builds, and runs.
#
#   ./run.sh                  serve the welcome site at http://127.0.0.1:8080
#   ./run.sh ARGS...          run `eyot ARGS...`; try --help
#   ./run.sh test [ARGS...]   run the tests; ARGS go to `cargo test`
#   ./run.sh bench [ARGS...]  run the side-by-side benchmark
#   ./run.sh dist             write the release archive, and print its path
#
# --soft-float, before any of these, builds the guests for x86_64-target.json.
set -euo pipefail

root=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
# shellcheck source=scripts/packages.sh
source "$root/scripts/packages.sh"

cd "$root"
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
cd "$OLDPWD"

build() {
    install_missing
    (cd "$root" && cargo build --release --locked --package eyot "$@")
}

dist() {
    local name stage=$target/dist
    name=eyot-$("$target/release/eyot" --version | cut -d ' ' -f 2)-x86_64-linux
    rm -rf "${stage:?}/$name"
    mkdir -p "$stage/$name/source"
    cd "$root"
    cp -R "$target/release/eyot" README.md CONTRIBUTING.md LICENSE-* docs deploy "$stage/$name"
    strip "$stage/$name/eyot"
    # `eyot new` points an app at these.
    cp -R Cargo.toml Cargo.lock format kernel net "$stage/$name/source"
    # The manual links to these.
    cp --parents apps/{client,echo}/src/main.rs bench/README.md "$stage/$name"
    ln -s source/net "$stage/$name/net"
    tar --create --gzip --sort=name --owner=0 --group=0 --file "$stage/partial" -C "$stage" "$name"
    mv "$stage/partial" "$stage/$name.tar.gz"
    rm -r "${stage:?}/$name"
    echo "$stage/$name.tar.gz"
}

opens_kvm() {
    [[ -c /dev/kvm ]] && (: <>/dev/kvm) 2>/dev/null
}

need_rust
if [[ ${1-} == --soft-float ]]; then
    shift
    need_rust_source
    export EYOT_TARGET=$root/x86_64-target.json
fi
(($#)) || set -- run http

case $1 in
test)
    need_qemu
    need_network_tools
    need_disk_tools
    need_rust_source
    need qemu-img:qemu-utils /usr/share/OVMF:ovmf skopeo umoci tshark git
    need chromium curl openssl nghttp:nghttp2-client pebble
    install_missing
    cd "$root"
    # Many booted tests spend their time waiting.
    export RUST_TEST_THREADS=${RUST_TEST_THREADS:-$(($(nproc) + 2))}
    if (($# > 1)) || ! opens_kvm; then
        exec cargo test --workspace --locked --no-fail-fast "${@:2}"
    fi
    status=0
    cargo test --workspace --locked --no-fail-fast || status=$?
    cargo test --workspace --locked --test booted -- --ignored kvm:: --skip kvm::vmm_
    exit "$status"
    ;;
bench)
    if [[ ! " $* " =~ \ (--help|-h)\  ]]; then
        need_qemu
        need_network_tools
        need valgrind nm:binutils openssl h2load:nghttp2-client
    fi
    install_missing
    exec cargo run --manifest-path "$root/Cargo.toml" --quiet --locked --package eyot-bench -- "${@:2}"
    ;;
dist)
    build
    dist
    exit
    ;;
run)
    [[ " $* " =~ \ (--dry-run|--help|-h|--vmm[\ =](firecracker|cloud-hypervisor))\  ]] || need_qemu
    ;;
image)
    # The format is named, or else follows from the output's extension.
    if [[ " $* " =~ --format[\ =]([a-z0-9]+) || " ${*,,} " =~ (\ -o|\ --output).*\.(raw|img|qcow2|vmdk|vdi|t?gz|oci|oci\.tar)\  ]]; then
        format=${BASH_REMATCH[-1]}
        [[ $format == elf ]] || need_disk_tools
        [[ ! $format =~ qcow2|vmdk|vdi ]] || need qemu-img:qemu-utils
    fi
    ;;
esac
# This eyot compiles the HTTPS guest when it first needs it, so plain HTTP does not wait for that.
build --no-default-features
exec "$target/release/eyot" "$@"
