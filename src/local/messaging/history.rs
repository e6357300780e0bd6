//! Stored messages.

use std::collections::BTreeMap;

use percent_encoding::utf8_percent_encode;
use rusqlite::{Connection, params};
use serde::Serialize;
use serde_json::{Value, json};

use super::actions;
use crate::local::{
    clock::parse_timetoken,
    http::{Call, ESCAPED},
    json, limits,
    refusal::{Refusal, Reply},
    state::Work,
};

const LONG_PAGE: u32 = 100;
const SHORT_PAGE: u32 = 25;

#[derive(Serialize)]
struct Item {
    timetoken: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    uuid: Option<String>,
    /// Null for a plain message.
    #[serde(skip_serializing_if = "Option::is_none")]
    message_type: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    custom_message_type: Option<String>,
    #[serde(skip_serializing_if = "Value::is_null")]
    actions: Value,
}

pub(in crate::local) fn fetch(call: &Call, work: &mut Work<'_>) -> Reply {
    let most = if call.channels.len() == 1 { LONG_PAGE } else { SHORT_PAGE };
    pages(call, work.db, most, false)
}

pub(in crate::local) fn fetch_with_actions(call: &Call, work: &mut Work<'_>) -> Reply {
    if call.channels.len() > 1 {
        return Err(Refusal::history("History with actions takes one channel"));
    }
    pages(call, work.db, SHORT_PAGE, true)
}

/// The older route, which alone can give the oldest messages after a time.
pub(in crate::local) fn fetch_older_way(call: &Call, work: &mut Work<'_>) -> Reply {
    let [channel] = channels(call)? else {
        return Err(Refusal::history("This history route takes one channel"));
    };
    let wants = |name| call.flag(name) == Some(true);
    let (since, before, order) = match bounds(call)? {
        (start, None) if wants("reverse") => (start.map(|at| at.saturating_add(1)), None, "ASC"),
        (None, end) if wants("reverse") => (end, None, "ASC"),
        (start, end) => (end, start, "DESC"),
    };
    let count = page_size(call, "count", LONG_PAGE)?;
    expire(call, work.db)?;
    let mut statement = work.db.prepare_cached(&format!(
        "SELECT timetoken, payload, coalesce(meta, '\"\"') FROM messages
         WHERE keyset = ? AND channel = ? AND timetoken >= ? AND timetoken < ?
         ORDER BY timetoken {order} LIMIT ?"
    ))?;
    let within =
        params![call.keyset(), channel, since.unwrap_or(0), before.unwrap_or(i64::MAX), count];
    let rows = statement.query_map(within, |row| <(i64, String, String)>::try_from(row))?;
    let mut rows = rows.collect::<rusqlite::Result<Vec<_>>>()?;
    rows.sort_by_key(|(timetoken, ..)| *timetoken);
    let item = |(timetoken, message, meta): &(i64, String, String)| {
        let meta = wants("include_meta").then(|| format!(r#","meta":{meta}"#));
        let timetoken = wants("include_token").then(|| format!(r#","timetoken":{timetoken}"#));
        match meta.into_iter().chain(timetoken).collect::<String>() {
            extras if extras.is_empty() => message.clone(),
            extras => format!(r#"{{"message":{message}{extras}}}"#),
        }
    };
    let [first, last] = [rows.first(), rows.last()].map(|row| row.map_or(0, |(at, ..)| *at));
    Ok(format!("[{},{first},{last}]", json::array(&rows.iter().map(item).collect::<Vec<_>>())))
}

pub(in crate::local) fn count(call: &Call, work: &mut Work<'_>) -> Reply {
    let channels = channels(call)?;
    expire(call, work.db)?;
    let since = call.list("channelsTimetoken").into_iter().chain(call.param("timetoken"));
    let since = since.map(parse_timetoken).collect::<Option<Vec<_>>>();
    let since = since
        .filter(|since| since.len() == 1 || since.len() == channels.len())
        .ok_or_else(|| Refusal::history("Give one timetoken, or one for each channel"))?;
    let mut statement = work.db.prepare_cached(
        "SELECT count(*) FROM
         (SELECT 1 FROM messages WHERE keyset = ? AND channel = ? AND timetoken > ? LIMIT ?)",
    )?;
    let mut counts = BTreeMap::new();
    for (channel, since) in channels.iter().zip(since.iter().cycle()) {
        let count: i64 = statement
            .query_row(params![call.keyset(), channel, since, limits::MESSAGE_COUNT], |row| {
                row.get(0)
            })?;
        counts.insert(key(call, channel), count.to_string());
    }
    Ok(answer(counts))
}

pub(in crate::local) fn delete(call: &Call, work: &mut Work<'_>) -> Reply {
    let (oldest, newest) = match bounds(call)? {
        (Some(start), Some(end)) if start < end => (start + 1, end),
        (start, end) => (end.unwrap_or(0), start.map_or(i64::MAX, |start| start - 1)),
    };
    for channel in channels(call)? {
        for sql in [
            "DELETE FROM messages WHERE keyset = ? AND channel = ? AND timetoken BETWEEN ? AND ?",
            "DELETE FROM actions WHERE keyset = ? AND channel = ? AND message BETWEEN ? AND ?",
        ] {
            work.db.prepare_cached(sql)?.execute(params![
                call.keyset(),
                channel,
                oldest,
                newest
            ])?;
        }
    }
    Ok(json!({ "status": 200, "error": false, "error_message": "" }).to_string())
}

fn pages(call: &Call, db: &Connection, most: u32, with_actions: bool) -> Reply {
    let (start, end) = bounds(call)?;
    let max = page_size(call, "max", most)?;
    expire(call, db)?;
    let wants = |name| call.flag(name) == Some(true);
    let mut statement = db.prepare_cached(
        "SELECT timetoken, payload, uuid, coalesce(meta, '\"\"'), custom_type, type FROM messages
         WHERE keyset = ? AND channel = ? AND timetoken < ? AND timetoken >= ?
         ORDER BY timetoken DESC LIMIT ?",
    )?;
    let mut pages = BTreeMap::new();
    for channel in channels(call)? {
        let (start, end) = (start.unwrap_or(i64::MAX), end.unwrap_or(0));
        let mut rows = statement.query(params![call.keyset(), channel, start, end, max])?;
        let mut items = Vec::new();
        while let Some(row) = rows.next()? {
            let timetoken: i64 = row.get(0)?;
            let (message, meta): (String, String) = (row.get(1)?, row.get(3)?);
            let meta = wants("include_meta").then_some(&*meta);
            let item = Item {
                timetoken: timetoken.to_string(),
                uuid: row.get::<_, Option<_>>(2)?.filter(|_| wants("include_uuid")),
                message_type: wants("include_message_type")
                    .then_some(row.get::<_, Option<u8>>(5)?.into()),
                custom_message_type: row
                    .get::<_, Option<_>>(4)?
                    .filter(|_| wants("include_custom_message_type")),
                actions: if with_actions {
                    actions::of_message(db, call.keyset(), channel, timetoken)?
                } else {
                    Value::Null
                },
            };
            items.push(json::object_with(&item, [("message", Some(&message)), ("meta", meta)])?);
        }
        if !items.is_empty() {
            items.reverse();
            pages.insert(key(call, channel), json::array(&items));
        }
    }
    Ok(answer(pages))
}

/// Drops the messages whose `ttl` has run out, and their actions.
pub(super) fn expire(call: &Call, db: &Connection) -> rusqlite::Result<()> {
    for sql in [
        "DELETE FROM actions WHERE (keyset, channel, message) IN (SELECT keyset, channel, timetoken FROM messages WHERE expires <= ?)",
        "DELETE FROM messages WHERE expires <= ?",
    ] {
        db.prepare_cached(sql)?.execute([call.state.switchboard.now()])?;
    }
    Ok(())
}

/// Every history route starts here, so this is also where the keyset's switch applies.
fn channels(call: &Call) -> Result<&[String], Refusal> {
    if !call.state.settings.history {
        Err(Refusal::history("Message Persistence is not enabled for this subscribe key"))
    } else if (1..=limits::HISTORY_CHANNELS).contains(&call.channels.len()) {
        Ok(&call.channels)
    } else {
        Err(Refusal::history(&format!("Give 1 to {} channels", limits::HISTORY_CHANNELS)))
    }
}

fn page_size(call: &Call, name: &str, most: u32) -> Result<u32, Refusal> {
    let size = call.parsed(name, |text| text.parse::<u32>().ok().filter(|size| *size > 0));
    Ok(size.map_err(|problem| Refusal::history(&problem))?.map_or(most, |size| size.min(most)))
}

fn bounds(call: &Call) -> Result<(Option<i64>, Option<i64>), Refusal> {
    let bound =
        |name| call.parsed(name, parse_timetoken).map_err(|problem| Refusal::history(&problem));
    Ok((bound("start")?, bound("end")?))
}

fn key(call: &Call, channel: &str) -> String {
    match call.flag("encode_channels") {
        Some(false) => channel.to_owned(),
        _ => utf8_percent_encode(channel, ESCAPED).to_string(),
    }
}

/// Each channel has JSON text.
fn answer(channels: BTreeMap<String, String>) -> String {
    let entries: Vec<_> =
        channels.into_iter().map(|(key, json)| format!("{}:{json}", json!(key))).collect();
    format!(
        r#"{{"status":200,"error":false,"error_message":"","channels":{{{}}}}}"#,
        entries.join(",")
    )
}
