//! Deadlines, comparisons and the usual cast.

use std::time::Duration;

use pubnub_chat::{Channel, Chat, Config, LocalServer, LocalServerBuilder, Message, Updates};
use serde_json::{Value, json};

use crate::official::Official;

/// Generous, since Node starts slowly on a busy machine. Only a failing test waits this long.
const DEADLINE: Duration = Duration::from_secs(30);

pub(crate) async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(DEADLINE, future).await.expect("nothing came before the deadline")
}

pub(crate) async fn next<T>(updates: &mut Updates<T>) -> T {
    soon(updates.next()).await.expect("the stream has ended")
}

pub(crate) async fn until(mut holds: impl AsyncFnMut() -> bool) {
    let mut checks = tokio::time::interval(Duration::from_millis(10));
    soon(async {
        while !holds().await {
            checks.tick().await;
        }
    })
    .await;
}

/// Asserts that `actual` has these values. It may have more keys, and `null` matches a missing one.
#[track_caller]
pub(crate) fn assert_has(actual: &Value, expected: &Value) {
    assert!(has(actual, expected), "expected {expected:#}\nin {actual:#}");
}

fn has(actual: &Value, expected: &Value) -> bool {
    match (actual, expected) {
        (Value::Object(_), Value::Object(expected)) => {
            expected.iter().all(|(key, value)| has(&actual[key], value))
        }
        (Value::Array(actual), Value::Array(expected)) => {
            actual.len() == expected.len() && actual.iter().zip(expected).all(|(a, e)| has(a, e))
        }
        _ => actual == expected,
    }
}

/// The text at a JSON pointer in each row.
pub(crate) fn column<'a>(rows: &'a Value, pointer: &str) -> Vec<&'a str> {
    let text = |row: &'a Value| row.pointer(pointer).and_then(Value::as_str).unwrap();
    rows.as_array().unwrap().iter().map(text).collect()
}

/// The group channel `room`, as seen by `rust` on our client and by `js` on the official Chat SDK.
pub(crate) struct Pair {
    pub(crate) chat: Chat,
    pub(crate) room: Channel,
    pub(crate) js: Official,
    pub(crate) js_room: Value,
    pub(crate) server: LocalServer,
}

impl Pair {
    pub(crate) async fn start() -> Self {
        Self::with(LocalServer::builder(), |config| config, json!({})).await
    }

    pub(crate) async fn with(
        server: LocalServerBuilder,
        ours: fn(Config) -> Config,
        theirs: Value,
    ) -> Self {
        let server = server.start().await.unwrap();
        // Typing outlasts any test, so that only a signal can end it.
        let config = server.config("rust").typing_timeout(Duration::from_mins(10));
        let chat = Chat::connect(ours(config)).await.unwrap();
        let room = chat.create_channel("room").name("Room").kind("group").await.unwrap();
        let js = Official::chat_with(server.url(), "js", theirs).await;
        let js_room = js.run("getChannel", json!(["room"])).await;
        Self { chat, room, js, js_room, server }
    }

    /// A message of the room, as the official SDK reads it now.
    pub(crate) async fn theirs(&self, message: &Message) -> Value {
        self.in_js_room("getMessage", json!([message.timetoken()])).await
    }

    /// The message whose publish gave this answer, as we read it now.
    pub(crate) async fn ours(&self, sent: &Value) -> Message {
        let timetoken: pubnub_chat::Timetoken =
            serde_json::from_value(sent["timetoken"].clone()).unwrap();
        self.room.get_message(timetoken).await.unwrap().unwrap()
    }

    /// Calls a method of the official `Channel`.
    pub(crate) async fn in_js_room(&self, method: &str, args: Value) -> Value {
        self.js.call(&self.js_room, method, args).await
    }
}
