//! Heartbeats, leaves, timeouts, and who is where.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use serde_json::{Map, Value, json};

use crate::local::{
    bus::{Content, Topic},
    clock::{self, TICKS_PER_SECOND},
    http::{Call, channel_list},
    json,
    occupancy::Movement,
    refusal::{Refusal, Reply},
    state::Work,
};

pub(super) const SUFFIX: &str = "-pnpres";
const DEFAULT_TIMEOUT_SECONDS: u32 = 300;
const MOST_DELTA_BYTES: usize = 30_000;
const MOST_OCCUPANTS_SHOWN: usize = 1000;

pub(in crate::local) fn heartbeat(call: &Call, work: &mut Work<'_>) -> Reply {
    let channels = all_channels(call, work)?;
    attend(call, work, &channels)?;
    Ok(answer(json!({})))
}

pub(in crate::local) fn leave(call: &Call, work: &mut Work<'_>) -> Reply {
    let user = call.user().unwrap_or_default();
    for channel in all_channels(call, work)? {
        let movement = work.occupancy.remove("leave", Topic::new(call.keyset(), &channel), user);
        announce(work, movement)?;
    }
    Ok(answer(json!({ "action": "leave" })))
}

pub(in crate::local) fn here_now(call: &Call, work: &mut Work<'_>) -> Reply {
    let number = |name| call.parsed(name, |text| text.parse::<usize>().ok()).map_err(invalid);
    let limit = number("limit")?.unwrap_or(usize::MAX).min(MOST_OCCUPANTS_SHOWN);
    let offset = number("offset")?.unwrap_or(0);
    let with_state = call.flag("state") == Some(true);
    let describe = |channel: &str| {
        let occupants = work.occupancy.occupants(&Topic::new(call.keyset(), channel));
        let mut room = json!({ "occupancy": occupants.len() });
        if call.flag("disable_uuids") != Some(true) {
            let shown = occupants.iter().skip(offset).take(limit);
            let shown = shown.map(|(user, occupant)| match &occupant.state {
                _ if !with_state => json!(user),
                Some(state) => json!({ "uuid": user, "state": state }),
                None => json!({ "uuid": user }),
            });
            room["uuids"] = shown.collect();
        }
        (occupants.len(), room)
    };
    let channels = all_channels(call, work)?;
    if let ([only], None) = (&*channels, call.param("channel-group")) {
        return Ok(answer(describe(only).1));
    }
    let (mut rooms, mut total) = (Map::new(), 0);
    for channel in channels {
        if let (occupancy @ 1.., room) = describe(&channel) {
            total += occupancy;
            rooms.insert(channel, room);
        }
    }
    let payload =
        json!({ "total_channels": rooms.len(), "total_occupancy": total, "channels": rooms });
    Ok(answer(json!({ "payload": payload })))
}

#[expect(clippy::unnecessary_wraps, reason = "the signature of every handler")]
pub(in crate::local) fn where_now(call: &Call, work: &mut Work<'_>) -> Reply {
    let channels =
        work.occupancy.channels_of(call.keyset(), call.segment("id").unwrap_or_default());
    Ok(answer(json!({ "payload": { "channels": channels } })))
}

/// It makes the user present, as a heartbeat with that state would.
pub(in crate::local) fn set_state(call: &Call, work: &mut Work<'_>) -> Reply {
    let state =
        call.parsed("state", |text| json::parse(text).filter(Value::is_object)).map_err(invalid)?;
    let state = state.ok_or_else(|| invalid("Missing state"))?;
    let deadline = Instant::now() + Duration::from_secs(DEFAULT_TIMEOUT_SECONDS.into());
    for channel in all_channels(call, work)? {
        let movement = work.occupancy.touch(
            Topic::new(call.keyset(), &channel),
            call.segment("id").unwrap_or_default(),
            deadline,
            Some(&state),
        );
        announce(work, movement)?;
    }
    Ok(answer(json!({ "payload": state })))
}

pub(in crate::local) fn get_state(call: &Call, work: &mut Work<'_>) -> Reply {
    let user = call.segment("id").unwrap_or_default();
    let state_on = |channel: &str| {
        let occupants = work.occupancy.occupants(&Topic::new(call.keyset(), channel));
        occupants
            .into_iter()
            .find(|(id, _)| *id == user)
            .and_then(|(_, occupant)| occupant.state.clone())
            .unwrap_or_else(|| json!({}))
    };
    Ok(answer(match (&*all_channels(call, work)?, call.param("channel-group")) {
        ([only], None) => json!({ "uuid": user, "channel": only, "payload": state_on(only) }),
        (channels, _) => {
            let states: Map<_, _> =
                channels.iter().map(|channel| (channel.clone(), state_on(channel))).collect();
            json!({ "uuid": user, "payload": { "channels": states } })
        }
    }))
}

/// Those in the path, and those of the groups in the query.
fn all_channels(call: &Call, work: &Work<'_>) -> Result<Vec<String>, Refusal> {
    let mut channels = channel_list(call, &call.channels)?;
    channels.extend(super::groups::resolve(call, work.db)?.into_iter().map(|(channel, _)| channel));
    channels.sort();
    channels.dedup();
    Ok(channels)
}

/// Counts the request as a sign of life on `channels`.
pub(in crate::local) fn attend(
    call: &Call,
    work: &mut Work<'_>,
    channels: &[String],
) -> Result<(), Refusal> {
    let seconds = call.parsed("heartbeat", |text| text.parse::<u32>().ok()).map_err(invalid)?;
    let seconds = seconds.filter(|seconds| *seconds > 0).unwrap_or(DEFAULT_TIMEOUT_SECONDS);
    let deadline = Instant::now().checked_add(Duration::from_secs(seconds.into()));
    let deadline = deadline.ok_or_else(|| invalid("Invalid heartbeat"))?;
    let states = call.parsed("state", |text| json::parse(text).filter(Value::is_object));
    let states = states.map_err(invalid)?.unwrap_or_default();
    let Some(user) = call.user() else { return Ok(()) };
    for channel in channels.iter().filter(|channel| !channel.ends_with(SUFFIX)) {
        let topic = Topic::new(call.keyset(), channel);
        let movement = work.occupancy.touch(topic, user, deadline, states.get(channel));
        announce(work, movement)?;
    }
    Ok(())
}

pub(in crate::local) fn time_out(work: &mut Work<'_>, now: Instant) -> Result<(), Refusal> {
    for (topic, user) in work.occupancy.overdue(now) {
        let movement = work.occupancy.remove("timeout", topic, &user);
        announce(work, movement)?;
    }
    Ok(())
}

pub(in crate::local) fn end_interval(
    work: &mut Work<'_>,
    with_deltas: bool,
) -> Result<(), Refusal> {
    for (mut topic, occupancy, deltas) in work.occupancy.end_interval() {
        let timestamp = clock::wall() / TICKS_PER_SECOND;
        let mut payload =
            json!({ "action": "interval", "occupancy": occupancy, "timestamp": timestamp });
        for (action, users) in deltas.into_iter().filter(|_| with_deltas) {
            payload[action] = users.into();
        }
        if payload.to_string().len() > MOST_DELTA_BYTES {
            payload = json!({ "action": "interval", "occupancy": occupancy, "timestamp": timestamp, "here_now_refresh": true });
        }
        topic.channel.push_str(SUFFIX);
        work.emit(topic, Arc::new(Content::new(None, &payload)?));
    }
    Ok(())
}

fn announce(work: &mut Work<'_>, movement: Option<Movement>) -> Result<(), Refusal> {
    let movement = movement.and_then(|movement| work.occupancy.screen(movement));
    let Some(Movement { action, mut topic, user, occupancy, state }) = movement else {
        return Ok(());
    };
    let now = clock::wall();
    let mut payload = json!({
        "action": action,
        "uuid": user,
        "occupancy": occupancy,
        "timestamp": now / TICKS_PER_SECOND,
        "precise_timestamp": now / (TICKS_PER_SECOND / 1000),
    });
    if let Some(state) = state {
        payload["data"] = state;
    }
    topic.channel.push_str(SUFFIX);
    work.emit(topic, Arc::new(Content::new(None, &payload)?));
    Ok(())
}

fn answer(mut body: Value) -> String {
    body["status"] = 200.into();
    body["message"] = "OK".into();
    body["service"] = "Presence".into();
    body.to_string()
}

fn invalid(problem: impl AsRef<str>) -> Refusal {
    Refusal::service(400, "Presence", problem.as_ref())
}
