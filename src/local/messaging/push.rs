//! Push registrations, and a record of what would have been pushed.

use rusqlite::{Connection, params_from_iter};
use serde_json::{Value, json};

use crate::local::{
    http::Call,
    json,
    refusal::{Refusal, Reply},
    state::Work,
};

const DEVICE: &str = "keyset = ? AND gateway = ? AND device = ? AND topic = ? AND environment = ?";

/// A notification that PubNub would have handed to FCM or APNs.
/// See [`LocalServer::take_pushes`](crate::LocalServer::take_pushes).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RecordedPush {
    device_token: String,
    channel: String,
    payload: Value,
}

impl RecordedPush {
    /// The device that it was for.
    pub fn device_token(&self) -> &str {
        &self.device_token
    }

    /// The channel that it was published on.
    pub fn channel_id(&self) -> &str {
        &self.channel
    }

    /// The message's `pn_fcm` or `pn_apns`, whichever is the device's.
    pub fn payload(&self) -> &Value {
        &self.payload
    }
}

/// Adds, removes or lists a device's channels, as the query says.
pub(in crate::local) fn visit(call: &Call, work: &mut Work<'_>) -> Reply {
    let (device, added, removed) = (device(call)?, call.list("add"), call.list("remove"));
    if added.is_empty() && removed.is_empty() {
        let count = call
            .parsed("count", |text| text.parse::<u32>().ok())
            .map_err(|problem| invalid(&problem))?;
        let sql = format!(
            "SELECT channel FROM push_registrations WHERE {DEVICE} AND channel > ? ORDER BY channel LIMIT ?"
        );
        let count = count.unwrap_or(500).min(1000).to_string();
        let page = device.into_iter().chain([call.param("start").unwrap_or_default(), &count]);
        let channels = work
            .db
            .prepare_cached(&sql)?
            .query_map(params_from_iter(page), |row| row.get(0))?
            .collect::<Result<Vec<String>, _>>()?;
        return Ok(json!(channels).to_string());
    }
    if device[1] != "fcm" && !device[2].bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Err(invalid("Invalid device token"));
    }
    let delete = format!("DELETE FROM push_registrations WHERE {DEVICE} AND channel = ?");
    for (channels, sql) in
        [(added, "REPLACE INTO push_registrations VALUES (?, ?, ?, ?, ?, ?)"), (removed, &delete)]
    {
        for channel in channels {
            work.db
                .prepare_cached(sql)?
                .execute(params_from_iter(device.into_iter().chain([channel])))?;
        }
    }
    Ok(r#"[1,"Modified Channels"]"#.to_owned())
}

pub(in crate::local) fn forget(call: &Call, work: &mut Work<'_>) -> Reply {
    work.db
        .prepare_cached(&format!("DELETE FROM push_registrations WHERE {DEVICE}"))?
        .execute(device(call)?)?;
    Ok(r#"[1,"Removed Device"]"#.to_owned())
}

/// The values for [`DEVICE`].
fn device(call: &Call) -> Result<[&str; 5], Refusal> {
    if let Some(token) = call.segment("apns2_device") {
        let environment = call.param("environment").unwrap_or("development");
        if !["development", "production"].contains(&environment) {
            return Err(invalid("Invalid environment argument"));
        }
        return Ok([
            call.keyset(),
            "apns2",
            token,
            call.param("topic").ok_or_else(|| invalid("Invalid topic argument"))?,
            environment,
        ]);
    }
    let gateway = match call.param("type") {
        Some("gcm" | "fcm") => "fcm",
        Some("apns") => "apns",
        _ => return Err(invalid("Invalid type argument")),
    };
    Ok([call.keyset(), gateway, call.segment("device").unwrap_or_default(), "", ""])
}

/// What a publish would push.
pub(super) fn pushes(
    db: &Connection,
    keyset: &str,
    channel: &str,
    payload: &str,
) -> rusqlite::Result<Vec<RecordedPush>> {
    let parsed = payload.contains("\"pn_").then(|| json::parse(payload)).flatten();
    let Some(payload) = parsed else { return Ok(Vec::new()) };
    let mut statement = db.prepare_cached("SELECT gateway, device, topic, environment FROM push_registrations WHERE keyset = ? AND channel = ?")?;
    let mut pushes = Vec::new();
    for device in statement
        .query_map([keyset, channel], |row| <(String, String, String, String)>::try_from(row))?
    {
        let (gateway, device_token, topic, environment) = device?;
        let part = &payload[if gateway == "fcm" { "pn_fcm" } else { "pn_apns" }];
        let mut targets = part["pn_push"]
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(|push| push["targets"].as_array())
            .flatten();
        let is_mine = |target: &Value| {
            target["topic"] == topic
                && target["environment"].as_str().unwrap_or("development") == environment
        };
        if !part.is_null() && (gateway != "apns2" || targets.any(is_mine)) {
            pushes.push(RecordedPush {
                device_token,
                channel: channel.to_owned(),
                payload: part.clone(),
            });
        }
    }
    Ok(pushes)
}

fn invalid(message: &str) -> Refusal {
    Refusal::Answer { status: 400, body: json!({ "error": message }) }
}
