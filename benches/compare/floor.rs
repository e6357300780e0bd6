//! The least that any Rust client must do: fetch each answer and split it into raw JSON values.

use serde::Deserialize;
use serde_json::value::RawValue;

use crate::{
    Result,
    answers::FIRST_CURSOR,
    job::{CHANNEL, Job, Work},
    meter::Meter,
    process::tell_parent,
};

#[derive(Deserialize)]
pub(crate) struct Events<'a> {
    #[serde(borrow)]
    pub(crate) t: Cursor<'a>,
    pub(crate) m: Vec<&'a RawValue>,
}

#[derive(Deserialize)]
pub(crate) struct Cursor<'a> {
    pub(crate) t: &'a str,
}

#[derive(Deserialize)]
struct Rows<'a> {
    #[serde(borrow)]
    data: Vec<&'a RawValue>,
    next: &'a str,
}

pub(crate) fn bare_client() -> Result<reqwest::Client> {
    // reqwest insists on a provider even for plain HTTP. It is an error only if there is one.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    Ok(reqwest::Client::builder().no_proxy().tls_certs_only([]).build()?)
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
