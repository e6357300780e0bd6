//! Calls that `web-sys` offers only as unstable, and what a browser's refusals mean.

use std::path::Path;

use js_sys::{Array, Function, Object, Reflect};
use wasm_bindgen::{JsCast, JsValue};

use crate::{model::Error, store::sqlite::files};

/// It fails with what the browser threw.
pub(super) type Thrown<T> = Result<T, JsValue>;

pub(super) fn get(target: &JsValue, name: &str) -> Thrown<JsValue> {
    Reflect::get(target, &name.into())
}

pub(super) fn call(target: &JsValue, method: &str, arguments: &[&JsValue]) -> Thrown<JsValue> {
    let method: Function = get(target, method)?.dyn_into()?;
    method.apply(target, &arguments.iter().collect::<Array>())
}

pub(super) fn option(name: &str, value: impl Into<JsValue>) -> Thrown<JsValue> {
    let options = Object::new();
    Reflect::set(&options, &name.into(), &value.into())?;
    Ok(options.into())
}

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
