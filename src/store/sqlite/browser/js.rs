//! What a browser's refusals mean.

use std::path::Path;

use wasm_bindgen::JsValue;

use crate::{model::Error, store::sqlite::files};

pub(super) use crate::host::js::{Thrown, call, get, option};

pub(super) fn explain(directory: &Path, thrown: &JsValue) -> Error {
    let part = |name| get(thrown, name).ok().and_then(|part| part.as_string());
    let Some(name) = part("name") else {
        let cause = thrown.as_string().unwrap_or_else(|| "the browser gave no reason".to_owned());
        return files::unusable(directory, format!("cannot be used: {cause}"));
    };
    let problem = match name.as_str() {
        "QuotaExceededError" => "cannot be written: the browser's storage for this site is full",
        "SecurityError" | "NotAllowedError" => {
            "cannot be used: the browser has denied this page storage"
        }
        "VersionError" => "has a format from a newer release",
        _ => "cannot be used: the browser's storage is denied, cleared or failing",
    };
    let cause = part("message").filter(|message| !message.is_empty()).unwrap_or(name);
    files::unusable(directory, format!("{problem} ({cause})"))
}
