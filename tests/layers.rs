//! The source keeps to the layers of `docs/architecture.md`.

use std::{
    fs,
    path::{Path, PathBuf},
};

/// Lowest first. A module may name only those before it.
const LAYERS: &[&str] = &[
    "awaitable",
    "host",
    "model",
    "config",
    "cipher",
    "conventions",
    "backend_format",
    "codec",
    "stream",
    "transport",
    "rest",
    "realtime",
    "unsent",
    "store",
    "live::engine",
    "live::followers",
    "outbox",
    "simulation",
    "chat::client",
    "chat::entities",
    "chat::ledger",
    "chat::members",
    "chat::messages",
    "chat::conversations",
    "chat::presence",
    "chat::drafts",
    "chat::moderation",
    "chat::platform",
    "chat::backend",
];

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(Some(path.with_extension("rs")).filter(|file| file.exists())),
    }
}

/// Every path in `source` that starts at the crate root, with braces expanded.
fn crate_paths(source: &str) -> Vec<String> {
    let code: String = source.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
    let mut paths = Vec::new();
    for tail in code.split("crate::").skip(1) {
        let (mut path, mut groups) = (String::new(), Vec::new());
        for c in tail.chars() {
            match c {
                '{' if path.is_empty() || path.ends_with(':') => groups.push(path.len()),
                ' ' if !groups.is_empty() => {}
                _ if c.is_alphanumeric() || matches!(c, '_' | ':') => path.push(c),
                _ => {
                    let Some(&prefix) = groups.last() else { break };
                    paths.extend((path.len() > prefix).then(|| path.clone()));
                    groups.truncate(groups.len() - usize::from(c == '}'));
                    path.truncate(groups.last().copied().unwrap_or(0));
                }
            }
        }
        paths.extend((!path.is_empty()).then_some(path));
    }
    paths
}

#[test]
fn imports_name_a_lower_layer_and_never_the_crate_root() {
    assert_eq!(crate_paths("use crate::{A, b::{c::D, E}};"), ["A", "b::c::D", "b::E"]);
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let client = LAYERS.iter().enumerate().map(|(rank, layer)| (*layer, &LAYERS[..=rank.max(2)]));
    for (layer, allowed) in client.chain([("local", &["local", "model", "config"][..])]) {
        for file in sources(&root.join(layer.replace("::", "/"))) {
            for path in crate_paths(&fs::read_to_string(&file).unwrap()) {
                let is_below = allowed
                    .iter()
                    .any(|lower| format!("{path}::").starts_with(&format!("{lower}::")));
                assert!(is_below, "{} names crate::{path}", file.display());
            }
        }
    }
}

#[test]
fn the_model_is_plain_data() {
    for file in sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src/model")) {
        let source = fs::read_to_string(&file).unwrap();
        for word in ["tokio::", "parking_lot", "Mutex", "RwLock", "fs::"] {
            let is_used = |line: &str| line.contains(word) && !line.trim_start().starts_with("//");
            assert!(!source.lines().any(is_used), "{} uses {word}", file.display());
        }
    }
}
