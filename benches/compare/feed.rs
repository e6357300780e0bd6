//! The loopback process that serves prepared answers.

use std::{collections::HashMap, sync::Arc, time::Duration};

use axum::{
    Router,
    extract::State,
    http::{StatusCode, Uri, header::CONTENT_TYPE},
    response::IntoResponse,
    serve::ListenerExt,
};
use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};
use bytes::Bytes;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::{net::TcpListener, sync::watch};

use crate::{
    Result, answers,
    job::{CHANNEL, FIRST_CURSOR, Job, Work},
    process::answer_parent,
    tell_parent,
};

/// Between the answers of a storm, and between those whose joins the client must read.
const PAUSE: Duration = Duration::from_millis(10);

/// The requests since the parent last asked.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Requests {
    pub(crate) reads: u32,
    pub(crate) others: u32,
}

struct Feed {
    work: Work,
    answers: Vec<Bytes>,
    rows: Vec<String>,
    /// How many of the answers may be served. A poll for a later one waits.
    released: watch::Sender<usize>,
    requests: Mutex<Requests>,
}

type Query = HashMap<String, String>;

/// Says its origin, and then takes numbers of answers to release.
pub(crate) async fn serve(job: Job) -> Result {
    let answer = |round: usize| {
        let seqs = round * job.per_round..(round + 1) * job.per_round;
        let events: Vec<_> = seqs.map(|seq| answers::event(job, seq)).collect();
        answers::subscribe_answer(FIRST_CURSOR + round as u64 + 1, &events).into()
    };
    let rounds = if job.work == Work::Page { 0 } else { job.all_rounds() };
    let feed = Arc::new(Feed {
        work: job.work,
        answers: (0..rounds).map(answer).collect(),
        rows: (0..job.members).map(|index| answers::row(job, index)).collect(),
        released: watch::Sender::new(0),
        requests: Mutex::default(),
    });
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    tell_parent(format!("http://{}", listener.local_addr()?))?;
    let listener = listener.tap_io(|socket| drop(socket.set_nodelay(true)));
    let routes = Router::new().fallback(respond).with_state(feed.clone());
    tokio::spawn(axum::serve(listener, routes).into_future());
    answer_parent(|rounds| {
        feed.released.send_replace(rounds);
        std::mem::take(&mut *feed.requests.lock())
    })
    .await
}

async fn respond(State(feed): State<Arc<Feed>>, uri: Uri) -> impl IntoResponse {
    let query = url::form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes());
    let query: Query = query.into_owned().collect();
    let path: Vec<_> = uri.path().split('/').skip(2).collect();
    match path[..] {
        ["objects", ..] => feed.requests.lock().reads += 1,
        _ => feed.requests.lock().others += 1,
    }
    let object = |data: String| Some(format!(r#"{{"status":200,"data":{data}}}"#).into());
    let body = match path[..] {
        ["0"] => Some(format!("[{FIRST_CURSOR}]").into()),
        ["subscribe", _, channels, _] => feed.poll(channels, &query).await,
        ["history" | "history-with-actions", ..] => Some(r#"{"status":200,"channels":{}}"#.into()),
        ["presence", ..] => Some(r#"{"status":200,"message":"OK","service":"Presence"}"#.into()),
        ["objects", _, "uuids", id] => object(answers::user(id)),
        ["objects", _, "channels", id] => object(answers::channel(id)),
        ["objects", _, _, _, "uuids" | "channels"] => feed.page(&query),
        _ => None,
    };
    body.map(|body| ([(CONTENT_TYPE, "application/json")], body)).ok_or(StatusCode::BAD_REQUEST)
}

impl Feed {
    async fn poll(&self, channels: &str, query: &Query) -> Option<Bytes> {
        let Some(cursor) = query.get("tt").filter(|cursor| *cursor != "0") else {
            return Some(answers::subscribe_answer(FIRST_CURSOR, &[]).into());
        };
        let round = usize::try_from(cursor.parse::<u64>().ok()?.checked_sub(FIRST_CURSOR)?).ok()?;
        let is_fed = channels.split(',').any(|channel| channel == CHANNEL);
        self.released.subscribe().wait_for(|released| is_fed && round < *released).await.ok()?;
        if matches!(self.work, Work::Storm | Work::Churn) {
            tokio::time::sleep(PAUSE).await;
        }
        self.answers.get(round).cloned()
    }

    /// The only filter that a contender sends is a list of quoted ids.
    fn page(&self, query: &Query) -> Option<Bytes> {
        let start: usize = match query.get("start") {
            Some(text) => {
                String::from_utf8(STANDARD_NO_PAD.decode(text).ok()?).ok()?.parse().ok()?
            }
            None => 0,
        };
        let limit = query.get("limit").map_or(Some(100), |limit| limit.parse().ok())?;
        let named: Option<Vec<_>> = query
            .get("filter")
            .map(|filter| filter.split('\'').filter_map(answers::member_named).collect());
        let matching = named.as_ref().unwrap_or(&self.rows);
        let end = matching.len().min(start + limit);
        let rows = matching.get(start..end)?.join(",");
        let next = format!(r#","next":"{}""#, STANDARD_NO_PAD.encode(end.to_string()));
        let (next, total) = (if end > start { &next } else { "" }, matching.len());
        Some(format!(r#"{{"status":200,"data":[{rows}],"totalCount":{total}{next}}}"#).into())
    }
}
