//! Channel groups.

use rusqlite::{Connection, params};
use serde_json::{Value, json};

use super::presence::SUFFIX;
use crate::local::{
    http::Call,
    limits,
    refusal::{Refusal, Reply},
    state::Work,
};

const SERVICE: &str = "channel-registry";

/// Adds, removes or lists channels, as the query says.
pub(in crate::local) fn visit(call: &Call, work: &mut Work<'_>) -> Reply {
    let (group, added, removed) = (name(call)?, call.list("add"), call.list("remove"));
    if added.is_empty() && removed.is_empty() {
        return Ok(answer(
            "payload",
            json!({ "group": group, "channels": channels_of(work.db, call.keyset(), group)? }),
        ));
    }
    if added.len() > limits::GROUP_CHANGE || added.iter().any(|channel| channel.contains('*')) {
        return Err(invalid(&format!(
            "Add up to {} channels, with no wildcard",
            limits::GROUP_CHANGE
        )));
    }
    for (channels, sql) in [
        (added, "REPLACE INTO group_channels VALUES (?, ?, ?)"),
        (removed, "DELETE FROM group_channels WHERE keyset = ? AND name = ? AND channel = ?"),
    ] {
        for channel in channels {
            work.db.prepare_cached(sql)?.execute([call.keyset(), group, channel])?;
        }
    }
    if channels_of(work.db, call.keyset(), group)?.len() > limits::GROUP_CHANNELS as usize {
        return Err(invalid(&format!("A group holds up to {} channels", limits::GROUP_CHANNELS)));
    }
    call.state.switchboard.wake();
    Ok(answer("message", "OK".into()))
}

pub(in crate::local) fn delete(call: &Call, work: &mut Work<'_>) -> Reply {
    work.db
        .prepare_cached("DELETE FROM group_channels WHERE keyset = ? AND name = ?")?
        .execute([call.keyset(), name(call)?])?;
    call.state.switchboard.wake();
    Ok(answer("message", "OK".into()))
}

/// The channels of the request's groups, each with its group. `G-pnpres` stands for their presence.
pub(in crate::local) fn resolve(
    call: &Call,
    db: &Connection,
) -> Result<Vec<(String, String)>, Refusal> {
    let (groups, mut found) = (call.list("channel-group"), Vec::new());
    if groups.len() > limits::GROUPS_PER_REQUEST {
        return Err(Refusal::bad_request(&format!(
            "More than {} channel groups",
            limits::GROUPS_PER_REQUEST
        )));
    }
    for group in groups {
        let (name, suffix) = group.strip_suffix(SUFFIX).map_or((group, ""), |name| (name, SUFFIX));
        found.extend(
            channels_of(db, call.keyset(), name)?
                .into_iter()
                .map(|channel| (channel + suffix, group.to_owned())),
        );
    }
    Ok(found)
}

fn channels_of(db: &Connection, keyset: &str, group: &str) -> rusqlite::Result<Vec<String>> {
    db.prepare_cached("SELECT channel FROM group_channels WHERE keyset = ? AND name = ?")?
        .query_map(params![keyset, group], |row| row.get(0))?
        .collect()
}

fn name(call: &Call) -> Result<&str, Refusal> {
    let is_valid = |name: &&str| {
        name.chars().count() <= limits::ID_CHARS && !name.contains([',', ':', '*', '/', '\\'])
    };
    call.segment("id").filter(is_valid).ok_or_else(|| invalid("Invalid channel group"))
}

fn answer(key: &str, value: Value) -> String {
    let mut body = json!({ "status": 200, "service": SERVICE, "error": false });
    body[key] = value;
    body.to_string()
}

fn invalid(message: &str) -> Refusal {
    Refusal::service(400, SERVICE, message)
}
