//! Reading, writing and paging users, channels and memberships.

use pubnub_chat::LocalServer;
use reqwest::Method;
use serde_json::json;

use crate::support::{OBJECTS, blamed, ok, pluck, send, start, start_with, timeless};

#[tokio::test]
async fn a_patch_keeps_clears_and_replaces_and_shows_only_what_was_included() {
    let (_server, api) = start().await;
    let first = json!({ "name": "Ada", "email": "a", "type": "bot", "custom": { "a": 1 }, "x": 1 });
    assert_eq!(
        timeless(&api.write("/uuids/ada", first).await["data"]),
        json!({ "id": "ada", "name": "Ada", "email": "a", "externalId": null, "profileUrl": null })
    );
    api.write("/uuids/ada", json!({ "email": null, "custom": { "b": true } })).await;
    assert_eq!(
        timeless(&api.read("/uuids/ada?include=custom,status&include=type").await["data"]),
        json!({
            "id": "ada", "name": "Ada", "email": null, "externalId": null, "profileUrl": null,
            "type": "bot", "status": null, "custom": { "b": true },
        })
    );
}

#[tokio::test]
async fn deleting_succeeds_twice_and_leaves_a_404() {
    let (_server, api) = start().await;
    api.write("/channels/room", json!({})).await;
    for _ in 0..2 {
        let answer = api.delete(&format!("{OBJECTS}/channels/room")).await;
        assert_eq!(answer, (200, json!({ "status": 200, "data": null })));
    }
    let (status, body) = api.try_read("/channels/room").await;
    assert_eq!((status, &body["error"]["source"]), (404, &json!("objects")));
}

#[tokio::test]
async fn an_unchanged_write_keeps_its_tag_and_a_stale_tag_is_refused() {
    let (_server, api) = start().await;
    let first = api.write("/channels/room", json!({ "name": "A" })).await;
    assert_eq!(api.write("/channels/room", json!({ "name": "A" })).await, first);
    let conditional = |id: &str| {
        let request = api.request(Method::PATCH, &format!("{OBJECTS}/channels/{id}"));
        send(
            request
                .header("if-match", first["data"]["eTag"].as_str().unwrap())
                .body(r#"{"name":"B"}"#),
        )
    };
    assert_ne!(ok(conditional("room").await)["data"]["eTag"], first["data"]["eTag"]);
    assert_eq!(conditional("room").await.0, 412);
    assert_eq!(conditional("missing").await.0, 412);
}

#[tokio::test]
async fn bad_input_is_refused_with_its_location() {
    let (_server, api) = start().await;
    let (user, members) = ("/uuids/ada", "/channels/room/uuids");
    let long_id = format!("/uuids/{}", "x".repeat(93));
    for (path, body, location) in [
        (&*long_id, json!({}), "id"),
        ("/uuids/a%2Fb", json!({}), "id"),
        ("/channels/a%00/uuids", json!({}), "id"),
        (user, json!([]), "body"),
        (user, json!({ "name": " " }), "name"),
        (user, json!({ "email": 5 }), "email"),
        (user, json!({ "profileUrl": "no scheme" }), "profileUrl"),
        (user, json!({ "status": "é".repeat(51) }), "status"),
        (user, json!({ "custom": "text" }), "custom"),
        (user, json!({ "custom": { "tags": ["x"] } }), "custom.tags"),
        (user, json!({ "custom": { "big": "x".repeat(33_000) } }), "body"),
        (members, json!({ "set": {} }), "set"),
        (members, json!({ "delete": [7] }), "delete.0.uuid.id"),
        (members, json!({ "set": [{ "uuid": { "id": "a,b" } }] }), "set.0.uuid.id"),
        (members, json!({ "set": [{ "uuid": { "id": "a" }, "type": 1 }] }), "set.0.type"),
    ] {
        assert_eq!(blamed(api.try_write(path, body).await), location);
    }
    for (name, value) in [
        ("limit", "101"),
        ("limit", "-1"),
        ("start", "!"),
        ("end", "LTE"),
        ("sort", "email"),
        ("sort", "name:up"),
    ] {
        assert_eq!(blamed(api.with(name, value).try_read("/uuids").await), name);
    }
    let not_json = api.request(Method::PATCH, &format!("{OBJECTS}{user}")).body("{");
    assert_eq!(send(not_json).await.0, 415);
    assert_eq!(api.try_read("/uuids/%FF").await.0, 400);
    assert_eq!(api.read("/uuids").await, json!({ "status": 200, "data": [] }));
}

#[tokio::test]
async fn integers_beyond_a_double_are_rounded() {
    let (_server, api) = start().await;
    let exact = (1_i64 << 53) - 1;
    let body = json!({ "custom": { "exact": exact, "rounded": exact + 2 } });
    let custom = &api.write("/uuids/ada?include=custom", body).await["data"]["custom"];
    assert_eq!(*custom, json!({ "exact": exact, "rounded": 9_007_199_254_740_992.0 }));
}

#[tokio::test]
async fn a_membership_is_one_record_seen_from_two_sides() {
    let (_server, api) = start().await;
    api.write("/channels/room", json!({ "name": "Room", "type": "group" })).await;
    let set = json!({ "set": [{ "uuid": { "id": "ada" }, "status": "", "custom": { "a": 1 } }] });
    api.write("/channels/room/uuids", set).await;
    let set = json!({ "set": [{ "channel": { "id": "room" }, "type": "t" }, { "channel": { "id": "bare" } }] });
    let page = api.write("/uuids/ada/channels?include=status,custom,channel.type", set).await;
    let room = json!({ "id": "room", "name": "Room", "description": null, "type": "group" });
    assert_eq!(
        timeless(&page["data"]),
        json!([
            { "channel": { "id": "bare" }, "status": null, "custom": null },
            { "channel": room, "status": "", "custom": { "a": 1 } },
        ])
    );
    assert_eq!(
        timeless(&api.read("/channels/room/uuids?include=type").await["data"]),
        json!([{ "uuid": { "id": "ada" }, "type": "t" }])
    );
}

#[tokio::test]
async fn a_refused_batch_writes_nothing() {
    let (_server, api) = start().await;
    let good = json!({ "uuid": { "id": "a" } });
    let set = json!({ "set": [good, { "uuid": { "id": "b" }, "custom": 1 }] });
    assert_eq!(blamed(api.try_write("/channels/room/uuids", set).await), "set.1.custom");
    let answer = api.try_write("/channels/room/uuids?filter=(", json!({ "set": [good] })).await;
    assert_eq!(blamed(answer), "filter");
    assert_eq!(api.read("/channels/room/uuids").await["data"], json!([]));
}

#[tokio::test]
async fn cursors_are_offsets() {
    let (_server, api) = start().await;
    api.add_members("room", &["a", "B", "c", "D", "e"]).await;
    for (query, ids, next, prev) in [
        ("", json!(["a", "B"]), json!("Mg"), json!(null)),
        ("&start=Mg", json!(["c", "D"]), json!("NA"), json!("Mg")),
        ("&start=NA&end=Mg", json!(["e"]), json!("NQ"), json!("NA")),
        ("&start=NQ", json!([]), json!(null), json!(null)),
        ("&end=NA", json!(["c", "D"]), json!("NA"), json!("Mg")),
        ("&end=MQ", json!(["a"]), json!("MQ"), json!(null)),
    ] {
        let page = api.read(&format!("/channels/room/uuids?limit=2&count=true{query}")).await;
        assert_eq!(
            (pluck(&page["data"], "/uuid/id"), &page["next"], &page["prev"]),
            (ids, &next, &prev)
        );
        assert_eq!(page["totalCount"], 5);
    }
    assert_eq!(
        api.read("/channels/room/uuids?limit=0").await,
        json!({ "status": 200, "data": [] })
    );
}

#[tokio::test]
async fn lists_sort_by_several_keys() {
    let (_server, api) = start().await;
    for (id, name) in [("1", "bo"), ("2", "Cy"), ("3", "bo"), ("4", "Al")] {
        api.write(&format!("/uuids/{id}"), json!({ "name": name })).await;
    }
    for sort in ["sort=name,updated:desc", "sort=name:asc&sort=id:desc"] {
        let page = api.read(&format!("/uuids?{sort}")).await;
        assert_eq!(pluck(&page["data"], "/id"), json!(["4", "3", "1", "2"]));
    }
    api.add_members("room", &["0", "2", "4"]).await;
    let page = api.read("/channels/room/uuids?sort=uuid.name").await;
    assert_eq!(pluck(&page["data"], "/uuid/id"), json!(["4", "2", "0"]));
}

#[tokio::test]
async fn referential_integrity_decides_whether_memberships_need_their_sides() {
    for (integrity, ghost_status, left) in
        [(false, 200, json!(["ada", "ghost"])), (true, 400, json!([]))]
    {
        let (_server, api) =
            start_with(LocalServer::builder().referential_integrity(integrity)).await;
        api.write("/uuids/ada", json!({})).await;
        api.write("/channels/room", json!({})).await;
        api.add_members("room", &["ada"]).await;
        let ghost = json!({ "set": [{ "uuid": { "id": "ghost" } }] });
        assert_eq!(api.try_write("/channels/room/uuids", ghost).await.0, ghost_status);
        ok(api.delete(&format!("{OBJECTS}/uuids/ada")).await);
        assert_eq!(pluck(&api.read("/channels/room/uuids").await["data"], "/uuid/id"), left);
    }
}

#[tokio::test]
async fn listing_can_be_forbidden_while_lookups_work() {
    let (_server, api) = start_with(LocalServer::builder().listing(false)).await;
    api.write("/uuids/ada", json!({})).await;
    for (path, status) in
        [("/uuids", 403), ("/channels", 403), ("/uuids/ada", 200), ("/uuids/ada/channels", 200)]
    {
        assert_eq!(api.try_read(path).await.0, status, "{path}");
    }
}

#[tokio::test]
async fn keysets_share_nothing() {
    let (_server, api) = start().await;
    let cursor = api.now().await;
    api.write("/uuids/ada", json!({})).await;
    api.add_members("room", &["ada"]).await;
    api.publish("room", json!("ours")).await;
    ok(api.post("/publish/p/other/0/room/0", json!("theirs")).await);
    assert_eq!(api.get("/v2/objects/other/uuids/ada").await.0, 404);
    assert_eq!(ok(api.get("/v2/objects/other/channels/room/uuids").await)["data"], json!([]));
    let heard = ok(api.get(&format!("/v2/subscribe/other/room/0?tt={cursor}")).await);
    assert_eq!(pluck(&heard["m"], "/d"), json!(["theirs"]));
    let stored = ok(api.get("/v3/history/sub-key/other/channel/room").await);
    assert_eq!(pluck(&stored["channels"]["room"], "/message"), json!(["theirs"]));
}
