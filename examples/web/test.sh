#!/usr/bin/env bash
# Builds the page and drives it in headless Chromium, against a local server. CHROMIUM names another
# binary than `chromium`.
set -euo pipefail
cd "$(dirname "$0")"
./build.sh --features crypto
cd ../..
cargo test --locked --test browser -- --ignored --test-threads 2
