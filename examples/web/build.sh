#!/usr/bin/env bash
# Builds the page into ./page, which any static file server can serve. Takes --release.
set -euo pipefail
cd "$(dirname "$0")"
case "${1-}" in
"") profile=debug ;;
--release) profile=release ;;
*) echo "usage: build.sh [--release]" >&2 && exit 2 ;;
esac

target=wasm32-unknown-unknown
[[ -d $(rustc --print target-libdir --target $target) ]] || rustup target add $target
cargo build --locked --target $target "$@"
cargo run --locked --package bind -- \
    "${CARGO_TARGET_DIR:-target}/$target/$profile/pubnub_chat_web.wasm" page/pkg
