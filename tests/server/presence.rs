//! Who is where.

use serde_json::json;

use crate::support::{ok, pluck, start, timetoken};

const PRESENCE: &str = "/v2/presence/sub-key/k";

#[tokio::test]
async fn subscribing_joins_once_and_leaving_is_announced() {
    let (_server, api) = start().await;
    let (ada, bob) = (api.user("ada"), api.user("bob"));
    let cursor = timetoken(&ada.poll("room,room-pnpres", 0).await["t"]["t"]);
    for action in ["heartbeat", "heartbeat", "leave", "leave"] {
        ok(bob.get(&format!("{PRESENCE}/channel/room/{action}")).await);
    }
    let events = ada.poll("room,room-pnpres", cursor).await["m"].take();
    assert_eq!(pluck(&events, "/d/action"), json!(["join", "join", "leave"]));
    assert_eq!(pluck(&events, "/d/uuid"), json!(["ada", "bob", "bob"]));
    assert_eq!(pluck(&events, "/d/occupancy"), json!([1, 2, 1]));
    assert_eq!((&events[0]["c"], events[0].get("e")), (&json!("room-pnpres"), None));
    let channels = ok(api.get("/v2/presence/sub_key/k/uuid/ada").await)["payload"].take();
    assert_eq!(channels, json!({ "channels": ["room"] }));
}

#[tokio::test]
async fn a_silent_user_times_out() {
    let (_server, api) = start().await;
    ok(api.user("ada").get(&format!("{PRESENCE}/channel/room/heartbeat?heartbeat=1")).await);
    let joined = timetoken(&api.poll("room-pnpres", 1).await["m"][0]["p"]["t"]);
    let event = api.poll("room-pnpres", joined).await["m"][0]["d"].take();
    assert_eq!((&event["action"], &event["uuid"]), (&json!("timeout"), &json!("ada")));
    assert_eq!(api.occupancy("room").await, 0);
}

#[tokio::test]
async fn here_now_has_one_shape_for_one_channel_and_another_for_several() {
    let (_server, api) = start().await;
    let ada = api.user("ada").with("state", r#"{"a":{"mood":"ok"}}"#);
    ok(ada.get(&format!("{PRESENCE}/channel/a,b/heartbeat")).await);
    ok(api.user("bob").get(&format!("{PRESENCE}/channel/a/heartbeat")).await);
    let here = async |rest: &str| ok(api.get(&format!("{PRESENCE}/channel/{rest}")).await);
    assert_eq!(
        here("a?limit=1&offset=1").await,
        json!({ "status": 200, "message": "OK", "service": "Presence", "occupancy": 2, "uuids": ["bob"] })
    );
    assert_eq!(
        here("a?state=1").await["uuids"],
        json!([{ "uuid": "ada", "state": { "mood": "ok" } }, { "uuid": "bob" }])
    );
    assert_eq!(
        here("a,b,empty?disable_uuids=1").await["payload"],
        json!({
            "channels": { "a": { "occupancy": 2 }, "b": { "occupancy": 1 } },
            "total_channels": 2, "total_occupancy": 3,
        })
    );
}
