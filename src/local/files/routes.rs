//! Upload forms, lists, downloads and deletions.

use axum::{
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use jiff::Timestamp;
use rusqlite::{Row, params};
use serde_json::{Value, json};

use super::storage::{Purpose, Ticket};
use crate::local::{
    Route,
    access::{Need, READ},
    clock::TICKS_PER_SECOND,
    http::Call,
    limits,
    refusal::{Refusal, Reply},
    state::Work,
};

pub(in crate::local) fn upload_form(call: &Call, _: &mut Work<'_>) -> Reply {
    let body: Value = serde_json::from_slice(&call.body).unwrap_or_default();
    let name = body["name"]
        .as_str()
        .unwrap_or_default()
        .replace(|c: char| c.is_control() || matches!(c, '/' | '\\'), "_");
    if name.trim_matches(['.', ' ']).is_empty() || name.chars().count() > limits::FILE_NAME_CHARS {
        return Err(invalid(&format!(
            "The name must have 1 to {} characters",
            limits::FILE_NAME_CHARS
        )));
    }
    let id = uuid::Uuid::new_v4().to_string();
    let ticket = Ticket::new(call, Purpose::Upload, channel(call)?, &id, &name);
    let (policy, signature) = ticket.seal(&call.state)?;
    let fields = [
        ("tagging", "<Tagging><TagSet></TagSet></Tagging>"),
        ("key", &format!("{id}/{name}")),
        ("Content-Type", "application/octet-stream"),
        ("X-Amz-Credential", "local"),
        ("X-Amz-Security-Token", ""),
        ("X-Amz-Algorithm", "AWS4-HMAC-SHA256"),
        ("X-Amz-Date", &time(ticket.expires).strftime("%Y%m%dT%H%M%SZ").to_string()),
        ("Policy", &policy),
        ("X-Amz-Signature", &signature),
    ];
    let upload = json!({
        "url": storage_url(call)?,
        "method": "POST",
        "expiration_date": time(ticket.expires).to_string(),
        "form_fields": fields.map(|(key, value)| json!({ "key": key, "value": value })),
    });
    Ok(json!({ "status": 200, "data": { "id": id, "name": name }, "file_upload_request": upload })
        .to_string())
}

pub(in crate::local) fn list(call: &Call, work: &mut Work<'_>) -> Reply {
    let limit = call.parsed("limit", |text| {
        text.parse().ok().filter(|limit| (1..=limits::PAGE_ROWS).contains(limit))
    });
    let limit = limit.map_err(|problem| invalid(&problem))?.unwrap_or(limits::PAGE_ROWS);
    let mut statement = work.db.prepare_cached("SELECT id, name, length(data), created FROM files WHERE keyset = ? AND channel = ? AND id > ? ORDER BY id LIMIT ?")?;
    let show = |row: &Row<'_>| {
        let (id, name, size, created): (String, String, i64, i64) = row.try_into()?;
        Ok(json!({ "id": id, "name": name, "size": size, "created": time(created).to_string() }))
    };
    let page =
        params![call.keyset(), channel(call)?, call.param("next").unwrap_or_default(), limit + 1];
    let mut files = statement.query_map(page, show)?.collect::<Result<Vec<_>, _>>()?;
    let has_more = files.len() > limit as usize;
    files.truncate(limit as usize);
    let next = files.last().filter(|_| has_more).map(|last| &last["id"]);
    Ok(json!({ "status": 200, "next": next, "count": files.len(), "data": files }).to_string())
}

pub(in crate::local) fn delete(call: &Call, work: &mut Work<'_>) -> Reply {
    let file = params![call.keyset(), channel(call)?, call.segment("id"), call.segment("name")];
    work.db
        .prepare_cached(
            "DELETE FROM files WHERE keyset = ? AND channel = ? AND id = ? AND name = ?",
        )?
        .execute(file)?;
    Ok(json!({ "status": 200 }).to_string())
}

/// As on PubNub, it does not check that the file exists.
pub(in crate::local) async fn download(call: Call) -> Result<Response, Refusal> {
    call.admit(Route::Files, &call.channels)?;
    call.authorize(Need::Channels(READ))?;
    let [id, name] = ["id", "name"].map(|part| call.segment(part).unwrap_or_default());
    let (policy, signature) =
        Ticket::new(&call, Purpose::Download, channel(&call)?, id, name).seal(&call.state)?;
    let location = format!("{}?Policy={policy}&X-Amz-Signature={signature}", storage_url(&call)?);
    call.hold(Route::Files).await?;
    Ok((StatusCode::TEMPORARY_REDIRECT, [(header::LOCATION, location)]).into_response())
}

fn storage_url(call: &Call) -> Result<String, Refusal> {
    let host = call.headers.get(header::HOST).and_then(|host| host.to_str().ok());
    Ok(format!("http://{}/storage", host.ok_or_else(|| invalid("The request names no host"))?))
}

fn channel(call: &Call) -> Result<&str, Refusal> {
    match &*call.channels {
        [only] => Ok(only),
        _ => Err(invalid("Give one channel")),
    }
}

fn time(timetoken: i64) -> Timestamp {
    Timestamp::from_second(timetoken / TICKS_PER_SECOND).unwrap_or(Timestamp::MAX)
}

fn invalid(message: &str) -> Refusal {
    Refusal::nested(400, json!({ "message": message, "source": "files", "code": 400 }))
}
