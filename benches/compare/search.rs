//! The section on searching. Each store is filled by `download_history`, from a made-up history.

use std::{collections::HashMap, fs, time::Instant};

use axum::{Router, extract::State, http::Uri, serve::ListenerExt};
use pubnub_chat::{Chat, Config, builders::SearchMessages};
use serde_json::json;
use tempfile::TempDir;
use tokio::net::TcpListener;

use crate::{
    Result, answers,
    report::{Target::AtMost, heading, verdict},
    trial::median,
};

const CHANNELS: u64 = 10;
const EPOCH: u64 = 17_000_000_000_000_000;
/// Between two messages of a channel: a minute.
const STEP: u64 = 600_000_000;
/// The name, the query, the channel, and the hits on the first page.
const SEARCHES: [(&str, &str, Option<&str>, usize); 5] = [
    ("a rare word", "zeppelin", None, 10),
    ("a common word", "tunnel", None, 25),
    ("one letter", "t", None, 25),
    ("no match", "tunnels", None, 0),
    ("in a channel", "tunnel", Some("3"), 25),
];

pub(crate) async fn measure() -> Result {
    for key in [None, Some("key")] {
        let with = if key.is_some() { "with" } else { "without" };
        heading(&format!("Search {with} a key: the first page over 10,000 and 100,000 messages"));
        let stores = [filled(10_000, key).await?, filled(100_000, key).await?];
        for (name, query, channel, hits) in SEARCHES {
            let mut times = [Vec::new(), Vec::new()];
            for _ in 0..if key.is_some() { 3 } else { 101 } {
                for ((chat, _), times) in stores.iter().zip(&mut times) {
                    let (search, began) = (chat.search_messages(query), Instant::now());
                    let found =
                        channel.into_iter().fold(search, SearchMessages::in_channel).await?;
                    times.push(began.elapsed().as_secs_f64() * 1e3);
                    if found.items().len() != hits {
                        return Err(format!("{name} had {} hits", found.items().len()).into());
                    }
                }
            }
            let [less, more] = times.map(median);
            println!("  {name:<14}{less:>9.2} ms, and {more:.2} ms");
            if key.is_none() {
                verdict(&format!("{name}, 100,000 / 10,000"), more / less, AtMost(3.0));
            }
        }
    }
    Ok(())
}

async fn filled(messages: u64, key: Option<&str>) -> Result<(Chat, TempDir)> {
    let (listener, store) = (TcpListener::bind("127.0.0.1:0").await?, tempfile::tempdir()?);
    let config = Config::new("sub", "bench").origin(format!("http://{}", listener.local_addr()?));
    let listener = listener.tap_io(|socket| drop(socket.set_nodelay(true)));
    let routes = Router::new().fallback(respond).with_state(messages / CHANNELS);
    tokio::spawn(axum::serve(listener, routes).into_future());

    let config = key.into_iter().fold(config, Config::cipher_key);
    let chat = Chat::connect(config.store(store.path()).cache_size(128 << 20)).await?;
    let mut cached = 0;
    for channel in 0..CHANNELS {
        cached += chat.channel(channel.to_string()).download_history().await?.message_count();
    }
    if cached != messages {
        return Err(format!("{cached} of {messages} messages were cached").into());
    }
    let bytes = fs::metadata(store.path().join("cache.db"))?.len();
    println!("  {messages} messages take {} bytes each", bytes / messages);
    Ok((chat, store))
}

/// Each channel has `count` messages.
async fn respond(State(count): State<u64>, uri: Uri) -> String {
    let query = url::form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes());
    let query: HashMap<_, u64> =
        query.filter_map(|(name, value)| Some((name, value.parse().ok()?))).collect();
    match uri.path().split('/').skip(2).collect::<Vec<_>>()[..] {
        ["0"] => format!("[{}]", EPOCH + (count + 1) * STEP),
        ["objects", _, "uuids", id] => format!(r#"{{"status":200,"data":{}}}"#, answers::user(id)),
        ["history" | "history-with-actions", .., channel] => {
            let first = EPOCH + channel.parse().unwrap_or(0) * (STEP / CHANNELS);
            let earlier = |time: &u64| time.saturating_sub(first).div_ceil(STEP).min(count);
            let end = query.get("start").map_or(count, earlier);
            let start = query.get("end").map_or(0, earlier).max(end.saturating_sub(query["max"]));
            let message = |nth| {
                let time = first + nth * STEP;
                let payload = json!({"type": "text", "text": text(time, nth == count / 2)});
                json!({"timetoken": time.to_string(), "uuid": "author", "message": payload})
            };
            json!({"channels": {channel: (start..end).map(message).collect::<Vec<_>>()}})
                .to_string()
        }
        _ => r#"{"status":200}"#.to_owned(),
    }
}

/// Ten words out of 16,384, of which few are common and most are rare.
fn text(seed: u64, is_rare: bool) -> String {
    let mut random = fastrand::Rng::with_seed(seed);
    let word = |_| {
        let rarity = random.u32(..15);
        let mut letters = fastrand::Rng::with_seed(random.u64(..1 << rarity));
        (0..letters.u8(2..9)).map(|_| letters.char('a'..='y')).collect()
    };
    let mut words: Vec<String> = (0..10).map(word).collect();
    words.extend((random.u8(..5) == 0).then(|| "Tunnel".into()));
    words.extend(is_rare.then(|| "Zeppelin".into()));
    words.join(" ")
}
