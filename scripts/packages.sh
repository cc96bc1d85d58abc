# shellcheck shell=bash
# Finds out which Debian packages are missing, and installs them without starting any service.

missing=()

fail() {
    echo "run.sh: error: $*" >&2
    exit 1
}

# Each argument is PROOF:PACKAGE, where PROOF is a command or a path; or one name for both.
need() {
    local item proof
    for item; do
        proof=${item%:*}
        if [[ $proof == /* && -e $proof ]] || PATH=$PATH:/usr/sbin:/sbin type -P "$proof" >/dev/null; then
            continue
        fi
        missing+=("${item##*:}")
    done
}

need_rust() {
    type -P cargo >/dev/null || PATH=${CARGO_HOME:-$HOME/.cargo}/bin:$PATH
    type -P cargo >/dev/null || fail "Rust is not installed; get it from https://rustup.rs"
    type -P cc >/dev/null || missing+=(gcc libc6-dev)
}

need_rust_source() {
    [[ -d $(rustc --print sysroot)/lib/rustlib/src/rust/library ]] ||
        need /usr/bin/rustc:rustc-web /usr/bin/cargo:cargo-web /usr/lib/rustlib/src/rust/library:rust-web-src
}

need_qemu() {
    need qemu-system-x86_64:qemu-system-x86
}

need_network_tools() {
    need ip:iproute2 nft:nftables dnsmasq:dnsmasq-base ping:iputils-ping ethtool wrk
}

need_disk_tools() {
    type -P grub2-mkimage >/dev/null || need grub-mkimage:grub-common
    need /usr/lib/grub/i386-pc:grub-pc-bin /usr/lib/grub/x86_64-efi:grub-efi-amd64-bin
}

as_root() {
    if (($(id -u) == 0)); then "$@"; else sudo "$@"; fi
}

# A backported qemu-utils conflicts with the release's QEMU, and apt would remove it. The version
# that matches is installed in its place.
keep_qemu_utils() {
    local plan version
    plan=$(LC_ALL=C apt-get install --simulate --no-install-recommends "${missing[@]}" 2>&1) || true
    [[ $plan == *"Remv qemu-utils "* || $plan == *" qemu-utils : Breaks"* ]] || return 0
    version=$(LC_ALL=C apt-cache policy qemu-system-x86 | sed -n 's/^ *Candidate: //p')
    echo "run.sh: changing qemu-utils to version $version, to match QEMU" >&2
    missing+=("qemu-utils=$version")
}

install_missing() {
    ((${#missing[@]})) || return 0
    type -P apt-get >/dev/null ||
        fail "install your system's equivalents of these Debian packages: ${missing[*]}"
    (($(id -u) == 0)) || type -P sudo >/dev/null ||
        fail "there is no sudo; as root, run: apt-get install ${missing[*]}"
    echo "run.sh: installing ${missing[*]}" >&2
    # One broken source fails the update, but need not keep these packages from being found.
    as_root apt-get update -qq >&2 || true
    keep_qemu_utils
    as_root sh "$(dirname "${BASH_SOURCE[0]}")/install.sh" "${missing[@]}" >&2 ||
        fail "could not install ${missing[*]}; see apt's messages above"
    missing=()
}
