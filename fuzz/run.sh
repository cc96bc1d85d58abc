#!/usr/bin/env bash
# Runs each fuzz target, or those named, for five minutes. Needs `cargo install cargo-fuzz`.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"

(($#)) || mapfile -t targets < <(cargo fuzz list)
for target in "${targets[@]}" "$@"; do
    options=(-max_total_time=300 -len_control=0 -max_len=1024 -timeout=60 -print_final_stats=1)
    # Requests grow, slowly, to beyond the limits on a target and a head.
    [[ $target == http ]] && options+=(-len_control=20 -max_len=40000)
    [[ -f dictionaries/$target.dict ]] && options+=("-dict=dictionaries/$target.dict")
    # The code under test is safe Rust, so overflow checks and assertions do a sanitizer's work.
    cargo fuzz run --sanitizer none --debug-assertions "$target" -- "${options[@]}"
done
