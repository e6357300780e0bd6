//! Answers that the local server would not give, but the service may.

use std::collections::VecDeque;

use serde_json::{Value, json};

use crate::support::{Outcome, Reply, Stage, Tap, next, settled, until};

/// An object event from the far future, so that it is newer than anything stored.
fn event(verb: &str, kind: &str, second: u64, mut data: Value) -> Value {
    data["updated"] = json!(format!("2100-01-01T00:00:{second:02}Z"));
    let published = ((4_102_444_800 + second) * 10_000_000).to_string();
    let payload =
        json!({"source": "objects", "version": "2.0", "event": verb, "type": kind, "data": data});
    json!({"c": "room", "e": 2, "p": {"t": published, "r": 1}, "d": payload})
}

/// Answers the polls from now on with these batches. The cursor after the nth is n.
fn feed(tap: &Tap, batches: impl IntoIterator<Item = Value>) {
    let mut answers: VecDeque<_> = (1..)
        .zip(batches)
        .map(|(n, m)| json!({"t": {"t": n.to_string(), "r": 7}, "m": m}))
        .collect();
    tap.script(move |request| match request {
        _ if !request.is_subscribe() || request.is_handshake() => Reply::Forward,
        _ => answers.pop_front().map_or(Reply::Never, |answer| Reply::json(200, &answer)),
    });
}

#[tokio::test]
async fn the_envelope_decides_an_events_kind() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let mut forged = event("delete", "channel", 1, json!({"id": "room"}));
    forged.as_object_mut().unwrap().remove("e");
    feed(
        &tap,
        [json!([forged, event("set", "channel", 9, json!({"id": "room", "name": "Hall"}))])],
    );
    assert_eq!(next(&mut room.stream_updates()).await.unwrap().name(), Some("Hall"));
    Ok(())
}

#[tokio::test]
async fn what_cannot_be_used_is_skipped_and_the_cursor_advances() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let batch = json!([
        event("set", "channel", 1, json!({"id": "unwatched", "name": "No"})),
        event("set", "planet", 2, json!({"id": "room", "name": "No"})),
        event("merge", "channel", 3, json!({"id": "room", "name": "No"})),
        {"c": "room", "e": 5, "p": {"t": "1"}, "d": {}},
        {"c": "room", "e": 2, "p": {"t": "1"}, "d": "not an object"},
        42,
        event("set", "channel", 4, json!({"id": "room", "name": "Hall", "novel": [1]})),
    ]);
    feed(&tap, [batch]);
    let mut updates = room.on_updated();
    assert_eq!(next(&mut updates).await.name(), Some("Hall"));
    until(async || {
        tap.count(|poll| poll.is_subscribe() && poll.query["tt"] == "1" && poll.query["tr"] == "7")
            == 1
    })
    .await;
    Ok(())
}

#[tokio::test]
async fn an_older_or_repeated_event_is_not_delivered() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let status = |second, status| {
        event(
            "set",
            "membership",
            second,
            json!({"uuid": {"id": "bob"}, "channel": {"id": "room"}, "status": status}),
        )
    };
    feed(
        &tap,
        [
            json!([status(5, "newer")]),
            json!([status(4, "older"), status(5, "newer")]),
            json!([status(6, "last")]),
        ],
    );
    let mut updates = room.join().await?.on_updated();
    assert_eq!(next(&mut updates).await.status(), Some("newer"));
    assert_eq!(next(&mut updates).await.status(), Some("last"));
    settled(&bob).await;
    assert_eq!(updates.try_recv(), None, "a read that shows an older state must not win either");
    Ok(())
}

#[tokio::test]
async fn odd_rows_never_fail_a_page() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, chat, _) = stage.enter_tapped("bob").await?;
    let page = r#"{"novel":1,"data":[
        {"id":"a,b/c*","name":"half \ud83d","updated":"soon","novel":{"deep":[]}},
        {"id":"d","name":7,"custom":{"nested":{"a":1}},"status":[]},
        {"id":"e","custom":"text"},
        {"name":"no id"}
    ]}"#;
    tap.script(move |_| Reply::With(Reply::response(200, page)));
    let users = chat.get_users().await?;
    let users: Vec<_> = users.items().iter().map(|user| json!(user.data())).collect();
    let expected = [
        json!({"id": "a,b/c*", "name": "half \u{fffd}"}),
        json!({"id": "d", "name": "7", "custom": {"nested": {"a": 1}}}),
        json!({"id": "e"}),
    ];
    assert_eq!(users, expected);
    Ok(())
}

#[tokio::test]
async fn a_poll_answer_that_is_not_json_does_not_stop_the_stream() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    tap.once(1, crate::support::Seen::is_subscribe, Reply::With(Reply::response(200, "<html>")));
    let mut updates = room.on_updated();
    until(async || tap.count(crate::support::Seen::is_handshake) == 2).await;
    stage.admin.set_channel("room").name("Hall").await?;
    assert_eq!(next(&mut updates).await.name(), Some("Hall"));
    Ok(())
}
