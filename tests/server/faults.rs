//! The fault controls.

use std::time::Duration;

use pubnub_chat::Route;
use reqwest::Method;
use serde_json::json;
use tokio_tungstenite::tungstenite::Error;

use crate::support::{ok, pluck, start, try_send, until};

#[tokio::test]
async fn an_outage_cuts_one_user_and_spares_the_others() {
    let (server, api) = start().await;
    let (ada, bob) = (api.user("ada"), api.user("bob"));
    let (cut, spared) = (ada.waiting_poll("room").await, bob.waiting_poll("room").await);
    let mut socket = ada.socket(&["room"]).await;

    server.faults_for("ada").go_offline();
    bob.publish("room", json!("hi")).await;
    assert!(cut.await.unwrap().is_err());
    assert_eq!(socket.next().await, None);
    assert_eq!(ok(spared.await.unwrap().unwrap())["m"][0]["d"], "hi");
    assert!(try_send(ada.request(Method::GET, "/publish/p/k/0/room/0/1")).await.is_err());
    assert!(ada.try_socket().await.is_err());

    server.faults_for("ada").go_online();
    assert_eq!(pluck(&ada.poll("room", 1).await["m"], "/d"), json!(["hi"]));
}

#[tokio::test]
async fn even_the_briefest_outage_ends_a_waiting_poll() {
    let (server, api) = start().await;
    let poll = api.user("ada").waiting_poll("room").await;
    server.faults().go_offline();
    server.faults().clear();
    api.publish("room", json!(1)).await;
    assert!(poll.await.unwrap().is_err());
}

#[tokio::test]
async fn lost_events_never_come_back() {
    let (server, api) = start().await;
    for (faults, message) in [(server.faults(), "all"), (server.faults_for("ada"), "ada")] {
        faults.lose_events(true);
        api.publish("room", json!(message)).await;
        faults.lose_events(false);
    }
    api.publish("room", json!("none")).await;
    assert_eq!(pluck(&api.user("ada").poll("room", 1).await["m"], "/d"), json!(["none"]));
    assert_eq!(pluck(&api.user("bob").poll("room", 1).await["m"], "/d"), json!(["ada", "none"]));
    let history = ok(api.get("/v3/history/sub-key/k/channel/room").await);
    assert_eq!(pluck(&history["channels"]["room"], "/message"), json!(["all", "ada", "none"]));
}

#[tokio::test]
async fn failures_hit_only_their_route_and_run_out() {
    let (server, api) = start().await;
    let routes = [
        (Route::Subscribe, "/v2/subscribe/k/room/0"),
        (Route::ReadObjects, "/v2/objects/k/uuids"),
        (Route::Publish, "/signal/p/k/0/room/0/1"),
        (Route::History, "/v3/history/sub-key/k/channel/room"),
        (Route::Presence, "/v2/presence/sub-key/k/channel/room"),
    ];
    for (failing, _) in routes {
        server.faults().fail_requests(failing, 429, 2);
        for round in 0..3 {
            for (route, path) in routes {
                let expected = if route == failing && round < 2 { 429 } else { 200 };
                assert_eq!(api.get(path).await.0, expected, "{failing:?} {path}");
            }
        }
    }
    server.faults().fail_requests(Route::WriteObjects, 503, 1);
    assert_eq!(api.try_write("/uuids/ada", json!({})).await.1["status"], 503);
    assert_eq!(api.try_read("/uuids/ada").await.0, 404);
    server.faults_for("ada").fail_requests(Route::Any, 7, usize::MAX);
    assert_eq!((api.get("/time/0").await.0, api.user("ada").get("/time/0").await.0), (200, 500));
    server.faults().clear();
    assert_eq!(api.user("ada").get("/time/0").await.0, 200);
}

#[tokio::test]
async fn a_delayed_request_takes_effect_before_its_answer_is_released() {
    let (server, api) = start().await;
    server.faults().delay_requests(Route::WriteObjects, Duration::MAX);
    let writer = api.clone();
    let write = tokio::spawn(async move { writer.write("/uuids/ada", json!({})).await });
    until(async || api.try_read("/uuids/ada").await.0 == 200).await;
    api.now().await;
    assert!(!write.is_finished());
    server.faults().delay_requests(Route::WriteObjects, Duration::from_millis(1));
    assert_eq!(write.await.unwrap()["data"]["id"], "ada");
}

#[tokio::test]
async fn a_refused_channel_is_named_to_polls_and_sockets() {
    let (server, api) = start().await;
    let poll = api.user("ada").waiting_poll("vault").await;
    let mut socket = api.socket(&["room", "vault"]).await;
    server.faults().refuse_channel("vault");

    let mut refusal = json!({
        "status": 403, "error": true, "service": "Access Manager", "message": "Forbidden",
        "payload": { "channels": ["vault"] },
    });
    assert_eq!(poll.await.unwrap().unwrap(), (403, refusal.clone()));
    assert_eq!(api.get("/v2/subscribe/k/room,vault/0").await, (403, refusal.clone()));
    assert_eq!(api.get("/publish/p/k/0/vault/0/1").await, (403, refusal.clone()));
    refusal["id"] = 1.into();
    assert_eq!(socket.next().await, Some(refusal));
    api.write("/channels/vault", json!({})).await;

    server.faults().allow_channel("vault");
    assert_eq!(api.poll("room,vault", 0).await["m"], json!([]));
}

#[tokio::test]
async fn changing_the_token_ends_what_used_the_old_one() {
    let (server, api) = start().await;
    server.faults().require_token("one");
    assert_eq!(api.try_read("/uuids").await.0, 403);
    let old = api.user("ada").with("auth", "one");
    let poll = old.waiting_poll("room").await;
    let mut socket = old.socket(&["room"]).await;

    server.faults_for("ada").require_token("two");
    let (status, body) = poll.await.unwrap().unwrap();
    assert_eq!((status, body.get("payload")), (403, None));
    assert_eq!(socket.next().await.unwrap()["status"], 403);
    assert!(matches!(old.try_socket().await, Err(Error::Http(answer)) if answer.status() == 403));
    api.user("ada").with("auth", "two").read("/uuids").await;
    api.user("bob").with("auth", "one").read("/uuids").await;
}
