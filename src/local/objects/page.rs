//! One page of a list, with its cursors.

use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};
use rusqlite::Connection;
use serde::Serialize;
use serde_json::Value;

use super::{
    record::Record,
    selection::{Scope, Selection},
};
use crate::local::{
    http::Call,
    json, limits,
    refusal::{Refusal, Reply},
};

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Page {
    status: u16,
    #[serde(skip_serializing_if = "Option::is_none")]
    total_count: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    next: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    prev: Option<String>,
}

pub(super) fn answer(
    call: &Call,
    db: &Connection,
    scope: Scope<'_>,
    show: impl Fn(&str, Record) -> Result<Value, Refusal>,
) -> Reply {
    let selection = Selection::new(call.keyset(), scope, call.param("filter"), &call.list("sort"))?;
    let (offset, limit) = window(call)?;
    // Each row becomes text at once: a page of maps is thousands of scattered allocations.
    let data = selection
        .rows(db, offset, limit, |id, record| Ok(serde_json::to_string(&show(&id, record)?)?))?;
    let counted = call.flag("count") == Some(true);
    let offset = u64::from(offset);
    let page = Page {
        status: 200,
        total_count: counted.then(|| selection.count(db)).transpose()?,
        // Even the last page has `next`.
        next: (!data.is_empty()).then(|| cursor(offset + data.len() as u64)),
        prev: (!data.is_empty() && offset > 0).then(|| cursor(offset)),
    };
    Ok(json::object_with(&page, [("data", Some(&json::array(&data)))])?)
}

/// The offset and the number of rows.
fn window(call: &Call) -> Result<(u32, u32), Refusal> {
    let most = limits::PAGE_ROWS;
    let limit = call
        .parsed("limit", |text| text.parse().ok().filter(|limit| *limit <= most))
        .map_err(|_| Refusal::invalid("query", "limit", format!("Must be 0 to {most}.")))?
        .unwrap_or(most);
    let position = |name| {
        call.parsed(name, offset).map_err(|_| Refusal::invalid("query", name, "Not a cursor."))
    };
    Ok(match position("start")? {
        Some(start) => (start, limit),
        None => {
            position("end")?.map_or((0, limit), |end| (end.saturating_sub(limit), limit.min(end)))
        }
    })
}

fn cursor(offset: u64) -> String {
    STANDARD_NO_PAD.encode(offset.to_string())
}

fn offset(cursor: &str) -> Option<u32> {
    String::from_utf8(STANDARD_NO_PAD.decode(cursor).ok()?).ok()?.parse().ok()
}
