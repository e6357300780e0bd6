//! The official Chat SDK runs its membership flows against the local server, on its own.

use pubnub_chat::LocalServer;
use serde_json::{Value, json};

use crate::{
    bridge::Bridge,
    official::Official,
    support::{assert_has, column},
};

/// The user `agent`, who has joined `sales` and `support`.
struct Desk {
    js: Official,
    support: Value,
    /// In that order.
    memberships: [Value; 2],
    server: LocalServer,
}

impl Desk {
    async fn open() -> Self {
        let server = LocalServer::start().await.unwrap();
        let js = Official::chat(server.url(), "agent").await;
        let join = async |id: &str, plan: &str| {
            let settings = json!([{"channelId": id, "channelData": {"name": id.to_uppercase()}}]);
            let channel = js.run("createPublicConversation", settings).await;
            js.call(&channel, "join", json!([{"custom": {"plan": plan}}])).await
        };
        let memberships = [join("sales", "basic").await, join("support", "premium").await];
        Self { support: memberships[1]["channel"].clone(), js, memberships, server }
    }
}

#[tokio::test]
#[ignore = "needs Node"]
async fn members_are_listed_filtered_sorted_and_paged() {
    let desk = Desk::open().await;
    let guest = Official::chat(desk.server.url(), "guest").await;
    let channel = guest.run("getChannel", json!(["support"])).await;
    guest.call(&channel, "join", json!([{"custom": {"plan": "basic"}}])).await;
    let members = async |query| desk.js.call(&desk.support, "getMembers", json!([query])).await;

    let premium = members(json!({"filter": "custom.plan == 'premium'"})).await;
    let agent = json!({"user": {"id": "agent", "name": "agent"}, "custom": {"plan": "premium"}});
    assert_has(&premium, &json!({"total": 1, "status": 200, "members": [agent]}));

    let mut query = json!({"sort": {"uuid.id": "desc"}, "limit": 1});
    let first = members(query.clone()).await;
    assert_has(&first, &json!({"total": 2, "members": [{"user": {"id": "guest"}}]}));
    query["page"] = json!({"next": first["page"]["next"]});
    assert_has(&members(query).await["members"], &json!([agent]));
}

#[tokio::test]
#[ignore = "needs Node"]
async fn memberships_are_listed_and_updated() {
    let Desk { js, server: _server, .. } = Desk::open().await;
    let user = js.run("getUser", json!(["agent"])).await;
    let all = js.call(&user, "getMemberships", json!([])).await;
    assert_eq!(column(&all["memberships"], "/channel/name"), ["SALES", "SUPPORT"]);
    assert_eq!(all["total"], 2);

    let found =
        js.call(&user, "getMemberships", json!([{"filter": "channel.id == 'sales'"}])).await;
    assert_eq!(column(&found["memberships"], "/channel/id"), ["sales"]);
    let change = json!({"status": "active", "type": "staff", "custom": {"role": "lead"}});
    assert_has(&js.call(&found["memberships"][0], "update", json!([change])).await, &change);
    let stored = js.call(&user, "getMembership", json!(["sales"])).await;
    assert_has(&stored, &change);
    assert_eq!(stored["custom"], change["custom"]);
}

#[tokio::test]
#[ignore = "needs Node"]
async fn membership_is_checked_before_and_after_deleting_and_leaving() {
    let Desk { js, support, memberships: [sales, joined], server: _server } = Desk::open().await;
    let user = &js.client["currentUser"];
    let check = async || {
        json!([
            js.call(&support, "hasMember", json!(["agent"])).await,
            js.call(user, "isMemberOf", json!(["support"])).await,
            js.call(&support, "getMember", json!(["agent"])).await["custom"],
            js.call(user, "getMembership", json!(["support"])).await["custom"],
        ])
    };
    assert_eq!(check().await, json!([true, true, {"plan": "premium"}, {"plan": "premium"}]));
    assert_eq!(js.call(&joined, "delete", json!([])).await, true);
    assert_eq!(check().await, json!([false, false, null, null]));

    let gone = js.bridge.call(&joined, "update", json!([{"status": "back"}])).await.unwrap_err();
    assert_eq!(gone["message"], "No such membership exists");
    assert_eq!(js.call(&sales["channel"], "leave", json!([])).await, true);
    assert_eq!(js.call(user, "getMemberships", json!([])).await["total"], 0);
}

#[tokio::test]
#[ignore = "needs Node"]
async fn listeners_hear_updates_and_deletions_until_they_are_stopped() {
    let Desk { js, memberships: [_, joined], server: _server, .. } = Desk::open().await;
    let (callback, mut stopped) = js.bridge.callback();
    let stop = js.call(&joined, "onUpdated", json!([callback])).await;
    let mut updated = js.listen(&joined, "onUpdated", "support").await;
    let mut deleted = js.listen(&joined, "onDeleted", "support").await;
    let mut streamed = js.listen(&joined, "streamUpdates", "support").await;

    for status in ["away", "back"] {
        js.call(&joined, "update", json!([{"status": status}])).await;
        let expected = json!({"status": status, "custom": {"plan": "premium"}});
        assert_has(&updated.next().await, &expected);
        assert_has(&streamed.next().await, &expected);
        if status == "away" {
            assert_has(&stopped.next().await, &expected);
            js.call(&stop, "call", json!([])).await;
        }
    }
    js.call(&joined, "delete", json!([])).await;
    assert_eq!(deleted.next().await, Value::Null);
    assert_eq!(streamed.next().await, Value::Null);
    assert!(stopped.is_empty() && updated.is_empty());
}

#[tokio::test]
#[ignore = "needs Node"]
async fn a_list_of_memberships_is_streamed_whole() {
    let Desk { js, memberships, server: _server, .. } = Desk::open().await;
    let (callback, mut lists) = js.bridge.callback();
    js.call(&Bridge::root(), "Membership.streamUpdatesOn", json!([memberships, callback])).await;
    js.subscribed("support").await;

    js.call(&memberships[1], "update", json!([{"status": "away"}])).await;
    let away = json!({"channel": {"id": "support"}, "status": "away"});
    assert_has(&lists.next().await, &json!([{"channel": {"id": "sales"}}, away]));
    js.call(&memberships[0], "delete", json!([])).await;
    assert_has(&lists.next().await, &json!([away]));
}
