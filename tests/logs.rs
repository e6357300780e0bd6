//! What the client logs. A program of its own, because a subscriber is global.

use std::{io, sync::Arc, time::Duration};

use parking_lot::Mutex;
use pubnub_chat::{Chat, ConnectionState, LocalServer, Route};
use tracing_subscriber::{Layer, filter::filter_fn, layer::SubscriberExt, util::SubscriberInitExt};

#[derive(Clone, Default)]
struct Log {
    text: Arc<Mutex<String>>,
}

impl Log {
    /// The lines since the last call.
    fn take(&self) -> Vec<String> {
        std::mem::take(&mut *self.text.lock()).lines().map(str::to_owned).collect()
    }
}

impl io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.text.lock().push_str(&String::from_utf8_lossy(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn count(lines: &[String], words: &[&str]) -> usize {
    lines.iter().filter(|line| words.iter().all(|word| line.contains(word))).count()
}

async fn reaches(chat: &Chat, state: ConnectionState) {
    let mut statuses = chat.on_status();
    let waiting = async { while statuses.next().await.unwrap().state() != state {} };
    tokio::time::timeout(Duration::from_mins(2), waiting).await.unwrap();
}

#[tokio::test]
async fn requests_and_reconnections_are_logged_without_secrets_or_text() -> pubnub_chat::Result<()>
{
    let log = Log::default();
    let writer = log.clone();
    let is_client = filter_fn(|event| !event.target().starts_with("pubnub_chat::local"));
    let layer = tracing_subscriber::fmt::layer().with_writer(move || writer.clone());
    tracing_subscriber::registry().with(layer.with_filter(is_client)).init();

    let server = LocalServer::builder().secret_key("sec-hidden").start().await?;
    let config = server.config("alice").auth_token("tok-hidden");
    let chat = Chat::connect(config.max_reconnect_delay(Duration::from_millis(50))).await?;
    let room = chat.create_channel("room").await?;
    let mut all = log.take();
    assert_eq!(count(&all, &["get object", "GET", "failed", "HTTP 404"]), 2, "{all:#?}");
    assert_eq!(count(&all, &["set object", "PATCH", "answered", "elapsed"]), 2, "{all:#?}");

    server.faults().fail_requests(Route::Publish, 429, 1);
    room.send_text("text-hidden").await?.edit_text("edit-hidden").await?;
    let sending = log.take();
    assert_eq!(count(&sending, &["publish", "retrying", "HTTP 429", "pause"]), 1, "{sending:#?}");
    assert_eq!(count(&sending, &["publish", "answered"]), 1, "{sending:#?}");
    assert_eq!(count(&sending, &["add action", "answered"]), 1, "{sending:#?}");

    let _timeline = room.live_messages().await?;
    server.faults().go_offline();
    reaches(&chat, ConnectionState::Reconnecting).await;
    server.faults().go_online();
    reaches(&chat, ConnectionState::Connected).await;
    let outage = log.take();
    assert!(count(&outage, &["subscribe failed", "lost the connection"]) > 0, "{outage:#?}");
    assert!(count(&outage, &["reconnecting", "failures=1", "pause"]) > 0, "{outage:#?}");
    assert_eq!(count(&outage, &["subscribed", "reconnected=true"]), 1, "{outage:#?}");

    all.extend(sending.into_iter().chain(outage));
    for secret in ["-hidden", "sub-local", "pub-local", "signature"] {
        assert_eq!(count(&all, &[secret]), 0, "{all:#?}");
    }
    Ok(())
}
