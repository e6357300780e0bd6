//! Publishing, history and message actions.

use pubnub_chat::LocalServer;
use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Api, encode, ok, pluck, send, start, start_with, timetoken};

const HISTORY: &str = "/v3/history/sub-key/k";
const ACTIONS: &str = "/v1/message-actions/k/channel/room";

async fn stored(api: &Api, query: &str) -> Value {
    let answer = ok(api.get(&format!("{HISTORY}/channel/room?{query}")).await);
    answer["channels"].get("room").map_or(json!([]), |items| pluck(items, "/message"))
}

#[tokio::test]
async fn a_message_reaches_subscribers_and_history_with_its_trimmings() {
    let (_server, api) = start().await;
    let cursor = api.now().await;
    let ada = api.user("ada").with("meta", r#"{"m":1}"#).with("custom_message_type", "note");
    let path = format!("/publish/p/k/0/a%20b/0/{}?seqn=4", encode(r#"{"text":"1/2 + é?"}"#));
    let sent = ok(ada.get(&path).await);
    assert_eq!((&sent[0], &sent[1]), (&json!(1), &json!("Sent")));
    let message = json!({ "text": "1/2 + é?" });
    assert_eq!(
        api.poll("a%20b", cursor).await["m"],
        json!([{
            "a": "1", "f": 0, "i": "ada", "s": 4, "p": { "t": sent[2], "r": 1 }, "k": "k",
            "c": "a b", "u": { "m": 1 }, "cmt": "note", "d": message,
        }])
    );
    let bare = ok(api.get(&format!("{HISTORY}/channel/a%20b")).await);
    assert_eq!(
        bare["channels"],
        json!({ "a%20b": [{ "message": message, "timetoken": sent[2] }] })
    );
    let flags = "include_meta=true&include_uuid=1&include_message_type=true\
                 &include_custom_message_type=true&encode_channels=false";
    assert_eq!(
        ok(api.get(&format!("{HISTORY}/channel/a%20b?{flags}")).await)["channels"]["a b"],
        json!([{
            "message": message, "timetoken": sent[2], "uuid": "ada", "meta": { "m": 1 },
            "message_type": null, "custom_message_type": "note",
        }])
    );
}

#[tokio::test]
async fn signals_and_unstored_messages_stay_out_of_history() {
    let (_server, api) = start().await;
    let cursor = api.now().await;
    for path in [
        "/publish/p/k/0/room/0/0?store=0&norep=true",
        "/signal/p/k/0/room/0/1",
        "/publish/p/k/0/room/0/2?store=0",
    ] {
        ok(api.get(path).await);
    }
    let events = api.poll("room", cursor).await["m"].take();
    assert_eq!((pluck(&events, "/d"), pluck(&events, "/e")), (json!([1, 2]), json!([1, null])));
    assert_eq!(stored(&api, "").await, json!([]));
}

#[tokio::test]
async fn bad_publishes_get_the_array_shape() {
    let (_server, api) = start().await;
    let long_signal = format!("/signal/p/k/0/room/0/{}", "1".repeat(65));
    for path in [
        "/publish/p/k/0/room/0/%7B",
        "/publish/p/k/0/a,b/0/1",
        "/publish/p/k/0/room/0/1?meta=5",
        "/publish/p/k/0/room/0/1?custom_message_type=x",
        &long_signal,
    ] {
        let (status, body) = api.get(path).await;
        assert_eq!((status, &body[0]), (400, &json!(0)), "{path}");
    }
    let text = |bytes: usize| json!("x".repeat(bytes - 2));
    api.publish("room", text(32 * 1024)).await;
    let refused = api.post("/publish/p/k/0/room/0", text(32 * 1024 + 1)).await;
    assert_eq!(refused, (413, json!([0, "Request Entity Too Large"])));
}

#[tokio::test]
async fn history_gives_the_newest_in_range_oldest_first() {
    let (_server, api) = start().await;
    let mut times = Vec::new();
    for n in 0..105 {
        times.push(api.publish("room", json!(n)).await);
    }
    assert_eq!(stored(&api, "max=500").await, (5..105).collect::<Value>());
    assert_eq!(stored(&api, &format!("max=2&start={}", times[5])).await, json!([3, 4]));
    assert_eq!(stored(&api, &format!("max=2&end={}", times[5])).await, json!([103, 104]));
    assert_eq!(stored(&api, &format!("start={}&end={}", times[7] + 1, times[7])).await, json!([7]));
    let several = ok(api.get(&format!("{HISTORY}/channel/room,empty?max=100")).await);
    assert_eq!(pluck(&several["channels"]["room"], "/message"), (80..105).collect::<Value>());

    let counts = format!("{HISTORY}/message-counts/empty,room");
    for query in
        [format!("timetoken={}", times[101]), format!("channelsTimetoken=0,{}", times[101])]
    {
        let answer = ok(api.get(&format!("{counts}?{query}")).await);
        assert_eq!(answer["channels"], json!({ "empty": 0, "room": 3 }));
    }
    assert_eq!(api.get(&format!("{counts}?channelsTimetoken=1,2,3")).await.0, 400);
}

#[tokio::test]
async fn history_is_deleted_by_range() {
    let (_server, api) = start().await;
    let mut times = Vec::new();
    for n in 0..6 {
        times.push(api.publish("room", json!(n)).await);
    }
    for (query, left) in [
        (format!("start={}&end={}", times[2], times[3]), json!([0, 1, 2, 4, 5])),
        (format!("start={}", times[1]), json!([1, 2, 4, 5])),
        (format!("end={}", times[4]), json!([1, 2])),
        (String::new(), json!([])),
    ] {
        ok(api.delete(&format!("{HISTORY}/channel/room?{query}")).await);
        assert_eq!(stored(&api, "").await, left, "{query}");
    }
}

#[tokio::test]
async fn with_history_off_messages_flow_but_cannot_be_fetched() {
    let (_server, api) = start_with(LocalServer::builder().history(false)).await;
    let cursor = api.now().await;
    api.publish("room", json!(1)).await;
    assert_eq!(api.poll("room", cursor).await["m"][0]["d"], 1);
    for path in ["channel/room", "message-counts/room?timetoken=1"] {
        let (status, body) = api.get(&format!("{HISTORY}/{path}")).await;
        assert!(status == 400 && body["error"] == true && body["error_message"].is_string());
    }
}

#[tokio::test]
async fn actions_are_added_once_and_removed_only_by_their_author() {
    let (_server, api) = start().await;
    let (ada, bob) = (api.user("ada"), api.user("bob"));
    let message = api.publish("room", json!("hi")).await;
    let path = format!("{ACTIONS}/message/{message}");
    let wave = json!({ "type": "reaction", "value": "wave" });
    let first = ok(bob.post(&path, wave.clone()).await)["data"].take();
    let second = ok(ada.post(&path, wave.clone()).await)["data"].take();
    assert_eq!(ada.post(&path, wave).await.0, 409);
    for bad in [json!({ "type": "t" }), json!({ "type": "t".repeat(16), "value": "v" }), json!([])]
    {
        assert_eq!(ada.post(&path, bad).await.1["error"]["source"], "actions");
    }
    assert_eq!(send(ada.request(Method::POST, &path).body("{")).await.0, 400);

    let removal = format!("{path}/action/{}", timetoken(&first["actionTimetoken"]));
    assert_eq!(ada.delete(&removal).await.0, 400);
    assert_eq!(ok(api.get(ACTIONS).await)["data"], json!([first, second]));
    assert_eq!(ok(api.get(&format!("{ACTIONS}?limit=1")).await)["data"], json!([second]));
    let history = ok(api.get("/v3/history-with-actions/sub-key/k/channel/room").await);
    let actor = |action: &Value| json!({ "uuid": action["uuid"], "actionTimetoken": action["actionTimetoken"] });
    assert_eq!(
        history["channels"]["room"][0]["actions"],
        json!({ "reaction": { "wave": [actor(&first), actor(&second)] } })
    );

    assert_eq!(ok(bob.delete(&removal).await)["data"], json!({}));
    let events = api.poll("room", message).await["m"].take();
    assert_eq!(pluck(&events, "/d/event"), json!(["added", "added", "removed"]));
    assert_eq!(
        (pluck(&events, "/i"), pluck(&events, "/e")),
        (json!(["bob", "ada", "bob"]), json!([3, 3, 3]))
    );
    assert_eq!(events[2]["d"]["data"].get("uuid"), None);
}

#[tokio::test]
async fn the_older_history_route_reads_from_oldest() {
    let (_server, api) = start().await;
    let mut times = Vec::new();
    for text in 0..4 {
        let sent = ok(api.get(&format!("/publish/p/k/0/room/0/{text}")).await);
        times.push(sent[2].as_str().unwrap().parse::<u64>().unwrap());
    }
    let page = async |query: String| {
        ok(api.get(&format!("/v2/history/sub-key/k/channel/room?{query}")).await)
    };
    let item = |index: usize| json!({ "message": index, "timetoken": times[index] });
    assert_eq!(
        page(format!("start={}&reverse=true&count=2&include_token=true", times[0])).await,
        json!([[item(1), item(2)], times[1], times[2]])
    );
    assert_eq!(page("reverse=true&count=1".into()).await[0], json!([0]));
    assert_eq!(page("count=2".into()).await[0], json!([2, 3]));
    let bounded = format!("start={}&end={}&reverse=true&count=1", times[3], times[0]);
    assert_eq!(page(bounded).await[0], json!([2]));
    assert_eq!(page(format!("start={}&reverse=true", times[3])).await, json!([[], 0, 0]));
}
