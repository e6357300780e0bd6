#!/usr/bin/env bash
# Builds the page into ./page, which any static file server can serve. It takes Cargo's options,
# such as --release, --features crypto, or --no-default-features for a page with no store.
# A release also needs Node, to run wasm-opt.
set -euo pipefail
cd "$(dirname "$0")"
profile=debug flags=
if [[ " $* " == *" --release "* ]]; then
    profile=release
    # Copies take fewer instructions. Safari has had it since 16.4, and the others for longer.
    flags=" -C target-feature=+simd128"
fi

target=wasm32-unknown-unknown
[[ -d $(rustc --print target-libdir --target $target) ]] || rustup target add $target
RUSTFLAGS="${RUSTFLAGS:-}$flags" cargo build --locked --target $target "$@"
cargo run --locked --package bind -- \
    "${CARGO_TARGET_DIR:-target}/$target/$profile/pubnub_chat_web.wasm" page/pkg

if [[ $profile == release ]]; then
    module=page/pkg/pubnub_chat_web_bg.wasm
    # Inlining and merging make the file smaller, but its gzip larger. Sorting by name puts the
    # copies of a generic function side by side, where gzip finds them.
    npx --yes --package binaryen@132.0.0 wasm-opt $module --output $module \
        -Oz --one-caller-inline-max-function-size 20 --skip-pass merge-similar-functions \
        --reorder-functions-by-name --strip-debug --strip-producers
    echo "$module: $(($(wc -c <$module) / 1000)) kB, $(($(gzip -9 <$module | wc -c) / 1000)) kB gzipped"
fi
