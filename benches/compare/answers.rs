//! The text that every contender is fed, in the service's shapes and key order.

use jiff::Timestamp;

use crate::job::{CHANNEL, Job, Work};

/// The cursor of a handshake. Each answer adds one.
pub(crate) const FIRST_CURSOR: u64 = 17_900_000_000_000_000;
/// Well after the handshake, since the official SDKs drop events from before they subscribed.
const FIRST_EVENT: u64 = FIRST_CURSOR + 36_000_000_000;
const STORED: &str = r#""updated":"2026-01-05T09:30:00.123456Z","eTag":"AZO/t53al7m8fw""#;
/// A prime, so that it visits every row of a list before it repeats one.
const STRIDE: usize = 7919;

pub(crate) fn user_id(index: usize) -> String {
    format!("user-{index:05}")
}

pub(crate) fn user_index(id: &str) -> Option<usize> {
    id.strip_prefix("user-")?.parse().ok()
}

pub(crate) fn subscribe_answer(cursor: u64, events: &[String]) -> String {
    format!(r#"{{"t":{{"t":"{cursor}","r":41}},"m":[{}]}}"#, events.join(","))
}

pub(crate) fn event(job: Job, seq: usize) -> String {
    let user = user_id(if job.work == Work::List { seq * STRIDE % job.members } else { 0 });
    let published = FIRST_EVENT + seq as u64 * 10_000;
    let updated = Timestamp::from_nanosecond(i128::from(published) * 100 - 12_345_678);
    let updated = updated.expect("the year is 2026");
    let data = format!(
        r#"{{"channel":{{"id":"{CHANNEL}"}},"custom":{{"role":"member","seq":{seq}}},"eTag":"Ab{seq:012x}","status":"active","updated":"{updated}","uuid":{{"id":"{user}"}}}}"#
    );
    format!(
        r#"{{"a":"5","f":0,"e":2,"p":{{"t":"{published}","r":41}},"k":"sub-local","c":"{CHANNEL}","d":{{"source":"objects","version":"2.0","event":"set","type":"membership","data":{data}}}}}"#
    )
}

pub(crate) fn user(id: &str) -> String {
    format!(
        r#"{{"id":"{id}","name":"Name of {id}","externalId":null,"profileUrl":null,"email":"{id}@example.com","type":null,"status":null,"custom":null,{STORED}}}"#
    )
}

pub(crate) fn channel() -> String {
    format!(
        r#"{{"id":"{CHANNEL}","name":"Room","description":null,"type":"group","status":null,"custom":null,{STORED}}}"#
    )
}

pub(crate) fn member(index: usize) -> String {
    let user = user(&user_id(index));
    format!(
        r#"{{"uuid":{user},"type":null,"status":"active","custom":{{"role":"member","seq":{index}}},{STORED}}}"#
    )
}
