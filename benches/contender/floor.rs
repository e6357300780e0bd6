//! The least that any Rust client must do: fetch each answer and split it into raw JSON values.

use serde::Deserialize;
use serde_json::value::RawValue;

use crate::{
    Result,
    bare::{Events, bare_client},
    job::{CHANNEL, FIRST_CURSOR, Job, Work},
    meter::Meter,
    tell_parent,
};

#[derive(Deserialize)]
struct Rows<'a> {
    #[serde(borrow)]
    data: Vec<&'a RawValue>,
    next: &'a str,
}

pub(crate) async fn run(origin: &str, job: Job) -> Result {
    let client = bare_client()?;
    let get =
        async |path: String| client.get(format!("{origin}{path}")).send().await?.bytes().await;
    let mut meter = Meter::ready(job);
    let mut cursor = FIRST_CURSOR.to_string();
    while meter.wants_more() {
        if job.work == Work::Page {
            let (mut start, mut rows) = (String::new(), 0);
            while rows < job.members {
                let body =
                    get(format!("/v2/objects/sub-local/channels/{CHANNEL}/uuids?{start}")).await?;
                let page: Rows = serde_json::from_slice(&body)?;
                (start, rows) = (format!("start={}", page.next), rows + page.data.len());
                page.data.iter().for_each(|_| meter.count(None));
            }
        } else {
            let body = get(format!("/v2/subscribe/sub-local/{CHANNEL}/0?tt={cursor}")).await?;
            let answer: Events = serde_json::from_slice(&body)?;
            answer.t.t.clone_into(&mut cursor);
            answer.m.iter().for_each(|_| meter.count(None));
        }
    }
    tell_parent(meter.stop())
}
