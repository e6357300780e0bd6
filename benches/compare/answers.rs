//! The text that every contender is fed, in the service's shapes and key order.

use jiff::Timestamp;

use crate::job::{CHANNEL, FIRST_CURSOR, Job, Work, is_leave};

/// Well after the handshake, since the official SDKs drop events from before they subscribed.
const FIRST_EVENT: u64 = FIRST_CURSOR + 36_000_000_000;
const STORED: &str = r#""updated":"2026-01-05T09:30:00.123456Z","eTag":"AZO/t53al7m8fw""#;
/// A prime, so that it visits every row of a list before it repeats one.
const STRIDE: usize = 7919;

pub(crate) fn user_id(index: usize) -> String {
    format!("user-{index:05}")
}

pub(crate) fn subscribe_answer(cursor: u64, events: &[String]) -> String {
    format!(r#"{{"t":{{"t":"{cursor}","r":41}},"m":[{}]}}"#, events.join(","))
}

pub(crate) fn event(job: Job, seq: usize) -> String {
    let scattered = |step: usize| step * STRIDE % job.members;
    match job.work {
        Work::Timeline | Work::Store => message(CHANNEL, seq),
        Work::Conversations => message(&conversation_id(scattered(seq)), seq),
        Work::List => membership_set(&user_id(scattered(seq)), seq),
        Work::Churn if is_leave(seq) => membership_deleted(&user_id(scattered(seq / 2)), seq),
        Work::Churn => membership_set(&format!("{}-{seq}", user_id(scattered(seq))), seq),
        _ => membership_set(&user_id(0), seq),
    }
}

fn published(seq: usize) -> u64 {
    FIRST_EVENT + seq as u64 * 10_000
}

/// The `updated` of the write that an event announces.
fn updated(seq: usize) -> Timestamp {
    let nanoseconds = i128::from(published(seq)) * 100 - 12_345_678;
    Timestamp::from_nanosecond(nanoseconds).expect("the year is 2026")
}

fn membership_set(user: &str, seq: usize) -> String {
    let updated = updated(seq);
    let data = format!(
        r#"{{"channel":{{"id":"{CHANNEL}"}},"custom":{{"role":"member","seq":{seq}}},"eTag":"Ab{seq:012x}","status":"active","updated":"{updated}","uuid":{{"id":"{user}"}}}}"#
    );
    membership_event("set", &data, seq)
}

fn membership_deleted(user: &str, seq: usize) -> String {
    let data = format!(r#"{{"channel":{{"id":"{CHANNEL}"}},"uuid":{{"id":"{user}"}}}}"#);
    membership_event("delete", &data, seq)
}

fn membership_event(verb: &str, data: &str, seq: usize) -> String {
    let published = published(seq);
    format!(
        r#"{{"a":"5","f":0,"e":2,"p":{{"t":"{published}","r":41}},"k":"sub-local","c":"{CHANNEL}","d":{{"source":"objects","version":"2.0","event":"{verb}","type":"membership","data":{data}}}}}"#
    )
}

/// As this crate sends it, with a send id. Its text begins with its sequence number.
fn message(channel: &str, seq: usize) -> String {
    let (published, author) = (published(seq), user_id(seq % 10));
    format!(
        r#"{{"a":"5","f":0,"i":"{author}","p":{{"t":"{published}","r":41}},"k":"sub-local","c":"{channel}","u":{{"pubnubChatSendId":"{seq:032x}"}},"d":{{"files":[],"text":"{seq} is the number of this message, which is of an ordinary length","type":"text"}}}}"#
    )
}

pub(crate) fn user(id: &str) -> String {
    format!(
        r#"{{"id":"{id}","name":"Name of {id}","externalId":null,"profileUrl":null,"email":"{id}@example.com","type":null,"status":null,"custom":null,{STORED}}}"#
    )
}

pub(crate) fn channel(id: &str) -> String {
    format!(
        r#"{{"id":"{id}","name":"Room","description":null,"type":"group","status":null,"custom":null,{STORED}}}"#
    )
}

/// The first is [`CHANNEL`], whose poll carries the events of all.
fn conversation_id(index: usize) -> String {
    if index == 0 { CHANNEL.to_owned() } else { format!("{CHANNEL}-{index:05}") }
}

/// A row of the list that the job reads.
pub(crate) fn row(job: Job, index: usize) -> String {
    if job.work == Work::Conversations {
        let channel = channel(&conversation_id(index));
        format!(r#"{{"channel":{channel},"type":null,"status":null,"custom":null,{STORED}}}"#)
    } else {
        member(&user_id(index), index, STORED)
    }
}

/// The row of a member who was there from the start, or has joined since.
pub(crate) fn member_named(id: &str) -> Option<String> {
    let numbers = id.strip_prefix("user-")?;
    Some(match numbers.split_once('-') {
        None => member(id, numbers.parse().ok()?, STORED),
        Some((_, seq)) => {
            let seq = seq.parse().ok()?;
            member(id, seq, &format!(r#""updated":"{}","eTag":"Ab{seq:012x}""#, updated(seq)))
        }
    })
}

fn member(id: &str, seq: usize, stored: &str) -> String {
    let user = user(id);
    format!(
        r#"{{"uuid":{user},"type":null,"status":"active","custom":{{"role":"member","seq":{seq}}},{stored}}}"#
    )
}
