//! Message actions: reactions, edits and the like.

use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension, Row, params};
use serde_json::{Value, json};

use crate::local::{
    bus::{Content, EventType, Topic},
    clock::parse_timetoken,
    http::Call,
    limits,
    refusal::{Refusal, Reply},
    state::Work,
};

const COLUMNS: &str = "timetoken, message, type, value, uuid";

struct Action {
    timetoken: i64,
    message: i64,
    kind: String,
    value: String,
    user: String,
}

impl Action {
    fn read(row: &Row<'_>) -> rusqlite::Result<Self> {
        let (timetoken, message, kind, value, user) = row.try_into()?;
        Ok(Self { timetoken, message, kind, value, user })
    }

    /// As events show it: the actor is only in their envelope.
    fn anonymous(&self) -> Value {
        json!({
            "type": self.kind,
            "value": self.value,
            "actionTimetoken": self.timetoken.to_string(),
            "messageTimetoken": self.message.to_string(),
        })
    }

    fn show(&self) -> Value {
        let mut shown = self.anonymous();
        shown["uuid"] = self.user.as_str().into();
        shown
    }
}

pub(in crate::local) fn add(call: &Call, work: &mut Work<'_>) -> Reply {
    if call.body.len() > call.state.settings.max_message_size {
        return Err(Refusal::actions(413, "Request Entity Too Large"));
    }
    let body: Value = serde_json::from_slice(&call.body).map_err(|_| invalid("Invalid JSON"))?;
    let text = |name: &str| {
        let text = body[name].as_str().filter(|text| !text.is_empty());
        text.map(str::to_owned).ok_or_else(|| invalid(&format!("Missing {name}")))
    };
    let action = Action {
        timetoken: work.clock.timetoken(),
        message: path_timetoken(call, "message")?,
        kind: text("type")?,
        value: text("value")?,
        user: call.user().ok_or_else(|| invalid("Missing uuid"))?.to_owned(),
    };
    if action.kind.chars().count() > limits::ACTION_TYPE_CHARS {
        return Err(invalid(&format!(
            "The type has over {} characters",
            limits::ACTION_TYPE_CHARS
        )));
    }
    let Action { timetoken, message, kind, value, user } = &action;
    let added = work
        .db
        .prepare_cached("INSERT OR IGNORE INTO actions VALUES (?, ?, ?, ?, ?, ?, ?)")?
        .execute(params![timetoken, call.keyset(), channel(call)?, message, kind, value, user])?;
    if added == 0 {
        return Err(Refusal::actions(409, "Action Already Added"));
    }
    announce(call, work, "added", &action)?;
    Ok(json!({ "status": 200, "data": action.show() }).to_string())
}

pub(in crate::local) fn remove(call: &Call, work: &mut Work<'_>) -> Reply {
    let (message, timetoken) = (path_timetoken(call, "message")?, path_timetoken(call, "action")?);
    let sql = format!(
        "DELETE FROM actions WHERE timetoken = ? AND keyset = ? AND channel = ? AND message = ?
         RETURNING {COLUMNS}"
    );
    let key = params![timetoken, call.keyset(), channel(call)?, message];
    let removed = work.db.prepare_cached(&sql)?.query_row(key, Action::read).optional()?;
    if let Some(action) = removed {
        // The refusal rolls the deletion back.
        if call.user() != Some(&action.user) {
            return Err(invalid("The action was added by another user"));
        }
        announce(call, work, "removed", &action)?;
    }
    Ok(json!({ "status": 200, "data": {} }).to_string())
}

pub(in crate::local) fn list(call: &Call, work: &mut Work<'_>) -> Reply {
    super::history::expire(call, work.db)?;
    let bound = |name| call.parsed(name, parse_timetoken).map_err(|problem| invalid(&problem));
    let (start, end) = (bound("start")?.unwrap_or(i64::MAX), bound("end")?.unwrap_or(0));
    let limit = call.parsed("limit", |text| text.parse::<u32>().ok());
    let limit = limit.map_err(|problem| invalid(&problem))?.unwrap_or(u32::MAX);
    let mut statement = work.db.prepare_cached(&format!(
        "SELECT {COLUMNS} FROM actions
         WHERE keyset = ? AND channel = ? AND timetoken < ? AND timetoken >= ?
         ORDER BY timetoken DESC LIMIT ?"
    ))?;
    let range = params![call.keyset(), channel(call)?, start, end, limit.min(limits::PAGE_ROWS)];
    let newest_first = statement.query_map(range, Action::read)?.collect::<Result<Vec<_>, _>>()?;
    let data: Vec<_> = newest_first.iter().rev().map(Action::show).collect();
    Ok(json!({ "status": 200, "data": data }).to_string())
}

/// A message's actions by type and value, as history shows them. Null if there are none.
pub(super) fn of_message(
    db: &Connection,
    keyset: &str,
    channel: &str,
    message: i64,
) -> rusqlite::Result<Value> {
    // The `+` stops SQLite from walking all the channel's actions to save a sort.
    let mut statement = db.prepare_cached(&format!(
        "SELECT {COLUMNS} FROM actions WHERE keyset = ? AND channel = ? AND message = ?
         ORDER BY +timetoken"
    ))?;
    let mut tree = Value::Null;
    for action in statement.query_map(params![keyset, channel, message], Action::read)? {
        let Action { timetoken, kind, value, user, .. } = action?;
        let actor = json!({ "uuid": user, "actionTimetoken": timetoken.to_string() });
        match &mut tree[kind][value] {
            Value::Array(actors) => actors.push(actor),
            vacant => *vacant = json!([actor]),
        }
    }
    Ok(tree)
}

fn announce(call: &Call, work: &mut Work<'_>, event: &str, action: &Action) -> Result<(), Refusal> {
    let payload = json!({ "source": "actions", "version": "1.0", "event": event, "data": action.anonymous() });
    let mut content = Content::new(Some(EventType::Action), &payload)?;
    content.publisher = Some(action.user.clone());
    work.emit(Topic::new(call.keyset(), channel(call)?), Arc::new(content));
    Ok(())
}

fn channel(call: &Call) -> Result<&str, Refusal> {
    match &*call.channels {
        [only] => Ok(only),
        _ => Err(invalid("Give one channel")),
    }
}

fn path_timetoken(call: &Call, name: &str) -> Result<i64, Refusal> {
    let timetoken = call.segment(name).and_then(parse_timetoken);
    timetoken.ok_or_else(|| invalid(&format!("Invalid {name} timetoken")))
}

fn invalid(message: &str) -> Refusal {
    Refusal::actions(400, message)
}
