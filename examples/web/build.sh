#!/usr/bin/env bash
# Builds the page into ./page, which any static file server can serve. It takes Cargo's options,
# such as --release, --features crypto, or --no-default-features for a page with no store.
set -euo pipefail
cd "$(dirname "$0")"
profile=debug
[[ " $* " != *" --release "* ]] || profile=release

target=wasm32-unknown-unknown
[[ -d $(rustc --print target-libdir --target $target) ]] || rustup target add $target
cargo build --locked --target $target "$@"
cargo run --locked --package bind -- \
    "${CARGO_TARGET_DIR:-target}/$target/$profile/pubnub_chat_web.wasm" page/pkg
