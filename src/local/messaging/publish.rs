//! Messages and signals.

use std::sync::Arc;

use rusqlite::params;

use crate::local::{
    bus::{Content, EventType, Topic},
    clock::TICKS_PER_SECOND,
    http::Call,
    json, limits,
    refusal::{Refusal, Reply},
    state::Work,
};

pub(in crate::local) fn message(call: &Call, work: &mut Work<'_>) -> Reply {
    publish(call, work, None)
}

/// As on PubNub, it does not check that the file exists.
pub(in crate::local) fn file(call: &Call, work: &mut Work<'_>) -> Reply {
    publish(call, work, Some(EventType::File))
}

fn publish(call: &Call, work: &mut Work<'_>, event_type: Option<EventType>) -> Reply {
    if payload(call).len() > call.state.settings.max_message_size {
        return Err(Refusal::publish_too_large());
    }
    let channel = channel(call)?;
    let content = Arc::new(content(call, event_type)?);
    let store = call.flag("store").unwrap_or(true);
    // The Chat SDK sends `null` for none.
    let hours = call.param("ttl").and_then(|text| text.parse::<u32>().ok());
    let expires = hours.filter(|hours| *hours > 0).map(|hours| {
        call.state
            .switchboard
            .now()
            .saturating_add(i64::from(hours).saturating_mul(3600 * TICKS_PER_SECOND))
    });
    // What the SDKs call "fire" is meant for server-side functions, and no subscriber gets it.
    let timetoken = if !store && call.flag("norep") == Some(true) {
        work.clock.timetoken()
    } else {
        work.emit(Topic::new(call.keyset(), channel), content.clone())
    };
    if store && call.state.settings.history {
        work.db
            .prepare_cached("INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)")?
            .execute(params![
                timetoken,
                call.keyset(),
                channel,
                content.publisher,
                content.payload,
                content.meta,
                content.custom_type,
                expires,
                event_type.map(|event_type| event_type as u8),
            ])?;
    }
    call.state.switchboard.record(super::push::pushes(
        work.db,
        call.keyset(),
        channel,
        &content.payload,
    )?);
    Ok(sent(timetoken))
}

pub(in crate::local) fn signal(call: &Call, work: &mut Work<'_>) -> Reply {
    if payload(call).len() > limits::SIGNAL_BYTES {
        return Err(Refusal::publish("Signal size too large"));
    }
    let topic = Topic::new(call.keyset(), channel(call)?);
    Ok(sent(work.emit(topic, Arc::new(content(call, Some(EventType::Signal))?))))
}

fn payload(call: &Call) -> &[u8] {
    call.segment("message").map_or(&call.body, str::as_bytes)
}

fn channel(call: &Call) -> Result<&str, Refusal> {
    let channel = call.segment("channels").filter(|name| !name.contains([',', '*']));
    channel.ok_or_else(|| Refusal::publish("Invalid Channel"))
}

/// The payload is passed on as it was written, so that long numbers keep their digits.
fn content(call: &Call, event_type: Option<EventType>) -> Result<Content, Refusal> {
    let object = |text: &str| json::verbatim(text.as_bytes()).filter(|json| json.starts_with('{'));
    let label = |text: &str| {
        let plain = text.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-' || b == b'_');
        let reserved = ["-", "_", "pn-", "pn_"].iter().any(|start| text.starts_with(start));
        (plain && !reserved && (3..=50).contains(&text.len())).then(|| text.to_owned())
    };
    let refuse = |problem: String| Refusal::publish(&problem);
    Ok(Content {
        event_type,
        payload: json::verbatim(payload(call)).ok_or_else(|| Refusal::publish("Invalid JSON"))?,
        publisher: call.user().map(str::to_owned),
        // The Python SDK announces files with this.
        meta: if call.param("meta") == Some("null") {
            None
        } else {
            call.parsed("meta", object).map_err(refuse)?
        },
        custom_type: call.parsed("custom_message_type", label).map_err(refuse)?,
        sequence: call.param("seqn").and_then(|number| number.parse().ok()),
    })
}

fn sent(timetoken: i64) -> String {
    format!(r#"[1,"Sent","{timetoken}"]"#)
}
