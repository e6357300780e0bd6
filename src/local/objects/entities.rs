//! Users and channels.

use axum::http::header;
use rusqlite::Connection;
use serde_json::{Value, json};
use uuid::Uuid;

use super::{
    body,
    events::announce,
    kind::Kind,
    page,
    record::{Record, Slot, format_time},
    selection::Scope,
};
use crate::local::{
    http::Call,
    refusal::{Refusal, Reply},
    state::Work,
};

pub(in crate::local) fn list(kind: &'static Kind, call: &Call, work: &mut Work<'_>) -> Reply {
    if !call.state.settings.listing {
        return Err(Refusal::denied("Forbidden", &[]));
    }
    let include = call.list("include");
    page::answer(call, work.db, Scope::All(kind), |id, record| Ok(show(id, record, &include)))
}

pub(in crate::local) fn get(kind: &Kind, call: &Call, work: &mut Work<'_>) -> Reply {
    let id = body::path_id(call)?;
    match Slot::entity(kind, call.keyset(), id).load(work.db)? {
        Some(record) => Ok(answer(&show(id, record, &call.list("include")))),
        None => Err(Refusal::objects(404, "Requested object was not found.")),
    }
}

pub(in crate::local) fn set(kind: &Kind, call: &Call, work: &mut Work<'_>) -> Reply {
    let id = body::path_id(call)?;
    let patch = body::patch(&body::object(call)?, kind.fields, "")?;
    let slot = Slot::entity(kind, call.keyset(), id);
    let stored = slot.load(work.db)?;
    if let Some(expected) = call.headers.get(header::IF_MATCH).filter(|tag| !tag.is_empty())
        && stored.as_ref().is_none_or(|stored| *expected != stored.tag)
    {
        let message = format!("{} to update has been modified after it was read.", kind.title);
        return Err(Refusal::objects(412, &message));
    }
    let fields = slot.merge(stored.as_ref(), &patch, "body")?;
    let record = match stored {
        Some(unchanged) if unchanged.fields == fields => unchanged,
        _ => {
            let tag = Uuid::new_v4().simple().to_string();
            let record = Record { fields, updated: work.clock.microsecond(), tag };
            slot.save(work.db, &record)?;
            let mut data = Value::Object(patch);
            data["id"] = id.into();
            data["updated"] = format_time(record.updated, 0).into();
            data["eTag"] = record.tag.as_str().into();
            let audience = audience(kind, call.keyset(), id, work.db)?;
            announce(call, work, ("set", kind.wire), &data, &audience)?;
            record
        }
    };
    Ok(answer(&show(id, record, &call.list("include"))))
}

pub(in crate::local) fn delete(kind: &Kind, call: &Call, work: &mut Work<'_>) -> Reply {
    let id = body::path_id(call)?;
    if Slot::entity(kind, call.keyset(), id).delete(work.db)? {
        let audience = audience(kind, call.keyset(), id, work.db)?;
        announce(call, work, ("delete", kind.wire), &json!({ "id": id }), &audience)?;
        if call.state.settings.referential_integrity {
            // PubNub is not known to send events for these, so clients must manage without.
            let side = kind.wire;
            let sql =
                format!("DELETE FROM memberships WHERE keyset = ? AND {side} = ? COLLATE BINARY");
            work.db.prepare_cached(&sql)?.execute([call.keyset(), id])?;
        }
    }
    Ok(answer(&Value::Null))
}

pub(super) fn show(id: &str, record: Record, include: &[&str]) -> Value {
    let mut shown = record.show(|field| include.contains(&field));
    shown["id"] = id.into();
    shown
}

/// The object's own channel and, for a user, every channel that they are a member of.
fn audience(kind: &Kind, keyset: &str, id: &str, db: &Connection) -> rusqlite::Result<Vec<String>> {
    let mut channels = vec![id.to_owned()];
    if kind.is_user() {
        let mut rooms = db.prepare_cached(
            "SELECT channel FROM memberships WHERE keyset = ? AND uuid = ? COLLATE BINARY",
        )?;
        for room in rooms.query_map([keyset, id], |row| row.get(0))? {
            channels.push(room?);
        }
    }
    Ok(channels)
}

fn answer(data: &Value) -> String {
    format!(r#"{{"status":200,"data":{data}}}"#)
}
