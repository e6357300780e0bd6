//! The long poll, and the events that objects send.

use std::time::Duration;

use pubnub_chat::LocalServer;
use serde_json::{Value, json};

use crate::support::{OBJECTS, ok, pluck, start, start_with, timeless, timetoken};

#[tokio::test]
async fn a_handshake_skips_the_past_and_an_old_cursor_replays_it() {
    let (_server, api) = start().await;
    let old = api.now().await;
    api.publish("room", json!("before")).await;
    let handshake = api.poll("room", 0).await;
    assert_eq!(handshake["m"], json!([]));
    let cursor = timetoken(&handshake["t"]["t"]);
    api.publish("room", json!("after")).await;
    assert_eq!(pluck(&api.poll("room,room", cursor).await["m"], "/d"), json!(["after"]));
    assert_eq!(pluck(&api.poll("room", old).await["m"], "/d"), json!(["before", "after"]));
    let whole_cursor = api.with("t", &handshake["t"].to_string());
    assert_eq!(
        pluck(&ok(whole_cursor.get("/v2/subscribe/k/room/0").await)["m"], "/d"),
        json!(["after"])
    );
}

#[tokio::test]
async fn an_idle_poll_ends_empty() {
    let (_server, api) =
        start_with(LocalServer::builder().poll_hold(Duration::from_millis(5))).await;
    let cursor = api.now().await;
    assert_eq!(
        api.poll("room", cursor).await,
        json!({ "t": { "t": cursor.to_string(), "r": 1 }, "m": [] })
    );
}

#[tokio::test]
async fn only_the_newest_hundred_events_survive_across_all_channels() {
    let (_server, api) = start().await;
    let cursor = api.now().await;
    for n in 0..130 {
        api.publish(["a", "b"][n % 2], json!(n)).await;
    }
    let answer = api.poll("a,b", cursor).await;
    assert_eq!(pluck(&answer["m"], "/d"), (30..130).collect::<Value>());
    api.publish("a", json!("next")).await;
    assert_eq!(
        pluck(&api.poll("a,b", timetoken(&answer["t"]["t"])).await["m"], "/d"),
        json!(["next"])
    );
}

#[tokio::test]
async fn a_user_patch_is_copied_to_each_of_their_channels() {
    let (_server, api) = start().await;
    api.write("/uuids/ada", json!({ "name": "Ada", "email": "a@b" })).await;
    api.add_members("one", &["ada"]).await;
    api.add_members("two", &["ada"]).await;
    let cursor = api.now().await;
    let user = api.write("/uuids/ada", json!({ "email": null })).await["data"].take();
    let events = api.poll("ada,one,two,three", cursor).await["m"].take();
    assert_eq!(pluck(&events, "/c"), json!(["ada", "one", "two"]));
    let data =
        json!({ "id": "ada", "email": null, "updated": user["updated"], "eTag": user["eTag"] });
    let payload = json!({ "source": "objects", "version": "2.0", "event": "set", "type": "uuid", "data": data });
    let events = events.as_array().unwrap();
    assert!(
        events
            .iter()
            .all(|event| event["d"] == payload && event["e"] == 2 && event.get("i").is_none())
    );
    assert!(events.is_sorted_by(|a, b| timetoken(&a["p"]["t"]) < timetoken(&b["p"]["t"])));
}

#[tokio::test]
async fn membership_events_go_to_both_sides_with_nanoseconds() {
    let (_server, api) = start().await;
    let cursor = api.now().await;
    let entry = json!({ "channel": { "id": "room" }, "status": "on" });
    let page = api.write("/uuids/ada/channels", json!({ "set": [entry] })).await;
    api.write("/uuids/ada/channels", json!({ "delete": [entry] })).await;
    let events = api.poll("ada,room", cursor).await["m"].take();
    assert_eq!(pluck(&events, "/c"), json!(["ada", "room", "ada", "room"]));
    assert_eq!(pluck(&events, "/d/event"), json!(["set", "set", "delete", "delete"]));
    let (uuid, channel) = (json!({ "id": "ada" }), json!({ "id": "room" }));
    assert_eq!(
        timeless(&events[0]["d"]["data"]),
        json!({ "uuid": uuid, "channel": channel, "status": "on" })
    );
    assert_eq!(events[2]["d"]["data"], json!({ "uuid": uuid, "channel": channel }));
    let time = |row: &Value| row["updated"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    let ahead = time(&events[0]["d"]["data"]).duration_since(time(&page["data"][0]));
    assert!((1..1000).contains(&ahead.as_nanos()));
}

#[tokio::test]
async fn writes_that_change_nothing_send_nothing() {
    let (_server, api) = start().await;
    api.write("/channels/room", json!({ "name": "Room" })).await;
    api.add_members("room", &["ada"]).await;
    let cursor = api.now().await;
    api.write("/channels/room", json!({ "name": "Room", "type": null })).await;
    api.add_members("room", &["ada"]).await;
    api.write("/channels/room/uuids", json!({ "delete": [{ "uuid": { "id": "bob" } }] })).await;
    ok(api.delete(&format!("{OBJECTS}/uuids/ada")).await);
    ok(api.delete(&format!("{OBJECTS}/channels/room")).await);
    let events = api.poll("room,ada,bob", cursor).await["m"].take();
    assert_eq!(pluck(&events, "/c"), json!(["room"]));
    assert_eq!(
        (&events[0]["d"]["event"], &events[0]["d"]["data"]),
        (&json!("delete"), &json!({ "id": "room" }))
    );
}

#[tokio::test]
async fn object_events_can_be_switched_off() {
    let (_server, api) = start_with(LocalServer::builder().object_events(false)).await;
    let cursor = api.now().await;
    api.write("/channels/room", json!({ "name": "Room" })).await;
    api.publish("room", json!("marker")).await;
    assert_eq!(pluck(&api.poll("room", cursor).await["m"], "/d"), json!(["marker"]));
}

#[tokio::test]
async fn unsupported_subscriptions_are_refused_rather_than_silent() {
    let (_server, api) = start().await;
    for rest in [
        ",/0",
        "a.*/0",
        ",/0?channel-group=empty",
        "a/0?filter-expr=x",
        "a/0?tt=soon",
        "a/0?heartbeat=x",
    ] {
        let (status, body) = api.get(&format!("/v2/subscribe/k/{rest}")).await;
        assert_eq!((status, &body["error"]), (400, &json!(true)), "{rest}");
    }
}
