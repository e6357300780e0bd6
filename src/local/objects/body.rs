//! Checks the ids and bodies of object requests.

use serde_json::Value;

use super::{kind::Field, record::Fields};
use crate::local::{http::Call, json, limits, refusal::Refusal};

const LARGEST_EXACT_INTEGER: f64 = 9_007_199_254_740_991.0;

pub(super) fn path_id(call: &Call) -> Result<&str, Refusal> {
    let id = call.segment("id").unwrap_or_default();
    check_id(id).map_err(|problem| Refusal::invalid("path", "id", problem))?;
    Ok(id)
}

pub(super) fn check_id(id: &str) -> Result<(), String> {
    if id.is_empty() || id.chars().count() > limits::ID_CHARS {
        Err(format!("An id must have 1 to {} characters.", limits::ID_CHARS))
    } else if id.contains(|c: char| c.is_ascii_control() || ",/\\*:".contains(c)) {
        Err("An id cannot have , / \\ * : or a control character.".to_owned())
    } else {
        Ok(())
    }
}

/// The content type is not looked at, as on PubNub.
pub(super) fn object(call: &Call) -> Result<Fields, Refusal> {
    match json::parse(&call.body) {
        Some(Value::Object(fields)) => Ok(fields),
        Some(_) => Err(Refusal::invalid("body", "body", "The body must be a JSON object.")),
        None => Err(Refusal::objects(415, "The body is not JSON.")),
    }
}

/// The known fields of `sent`, checked. `prefix` leads from the body's root to `sent`.
pub(super) fn patch(sent: &Fields, known: &[Field], prefix: &str) -> Result<Fields, Refusal> {
    let invalid =
        |name: &str, problem: &str| Refusal::invalid("body", &format!("{prefix}{name}"), problem);
    let mut patch = Fields::new();
    for &(name, longest) in known {
        let Some(value) = sent.get(name) else { continue };
        check_text(name, longest, value).map_err(|problem| invalid(name, &problem))?;
        patch.insert(name.to_owned(), value.clone());
    }
    let Some(mut custom) = sent.get("custom").cloned() else { return Ok(patch) };
    if !custom.is_null() {
        let map = custom.as_object_mut().ok_or_else(|| invalid("custom", "Must be an object."))?;
        for (key, value) in map {
            if value.is_array() || value.is_object() {
                let problem = "Must be a string, a number or a boolean.";
                return Err(invalid(&format!("custom.{key}"), problem));
            }
            // The service keeps numbers as doubles.
            if let Some(rounded) = value.as_f64().filter(|n| n.abs() > LARGEST_EXACT_INTEGER) {
                *value = rounded.into();
            }
        }
    }
    patch.insert("custom".to_owned(), custom);
    Ok(patch)
}

fn check_text(name: &str, longest: usize, value: &Value) -> Result<(), String> {
    match value {
        Value::String(text) if text.chars().count() > longest => {
            Err(format!("Must have at most {longest} characters."))
        }
        Value::String(text) if name == "name" && text.trim().is_empty() => {
            Err("Cannot be blank.".to_owned())
        }
        Value::String(text)
            if name == "profileUrl" && !text.is_empty() && url::Url::parse(text).is_err() =>
        {
            Err("Must be a URI.".to_owned())
        }
        Value::String(_) | Value::Null => Ok(()),
        _ => Err("Must be a string or null.".to_owned()),
    }
}
