//! The official core SDK vouches for the local server.

use pubnub_chat::LocalServer;
use serde_json::{Value, json};

use crate::{
    bridge::Bridge,
    official::Official,
    support::{assert_has, column},
};

/// The names by which the SDK knows users or channels, and the memberships that they own.
struct Side {
    id: &'static str,
    noun: &'static str,
    far: &'static str,
    /// How the include flags spell the far side, at the start and in the middle of a name.
    far_flag: [&'static str; 2],
    list: &'static str,
}

const SIDES: [Side; 2] = [
    Side {
        id: "uuid",
        noun: "UUID",
        far: "channel",
        far_flag: ["channel", "Channel"],
        list: "Memberships",
    },
    Side {
        id: "channel",
        noun: "Channel",
        far: "uuid",
        far_flag: ["UUID", "UUID"],
        list: "ChannelMembers",
    },
];

async fn start() -> (LocalServer, Official) {
    let server = LocalServer::start().await.unwrap();
    let js = Official::core(server.url(), None).await;
    (server, js)
}

/// Creates `a` to `e`, with ranks 1 to 5 and names that sort another way than the ids.
async fn seed(js: &Official, Side { id: key, noun, .. }: &Side) {
    let rows = [("a", "Oak"), ("b", "Elm"), ("c", "Oak"), ("d", "Yew"), ("e", "Ash")];
    for ((id, name), rank) in rows.into_iter().zip(1..) {
        let data = json!({"name": name, "status": "up", "type": "tree", "custom": {"rank": rank}});
        js.objects(&format!("set{noun}Metadata"), json!({*key: id, "data": data})).await.unwrap();
    }
}

#[tokio::test]
#[ignore = "needs Node"]
async fn clients_are_refused_any_origin_but_loopback() {
    let bridge = Bridge::start();
    // This only builds a configuration, so no client exists even if the guard is broken.
    let configure = async |origin: Value| {
        let settings = json!([{"origin": origin, "userId": "js"}]);
        bridge.call(&Bridge::root(), "configuration", settings).await
    };
    let accepted = configure(json!("http://127.0.0.1:8090")).await.unwrap();
    assert_has(&accepted, &json!({"origin": "127.0.0.1:8090", "ssl": false}));
    for origin in [json!(null), json!(""), json!("http://chat.invalid:80")] {
        let error = configure(origin).await.unwrap_err();
        assert!(error["message"].as_str().unwrap().starts_with("the origin must be"), "{error}");
    }
}

#[tokio::test]
#[ignore = "needs Node"]
async fn users_and_channels_are_set_patched_read_and_removed() {
    let (_server, js) = start().await;
    let own_fields = [
        json!({"email": "z@example.com", "externalId": "7", "profileUrl": "https://example.com/z"}),
        json!({"description": "Quiet"}),
    ];
    for (Side { id: key, noun, .. }, mut data) in SIDES.into_iter().zip(own_fields) {
        let id = "zoë & co.";
        let call = async |verb: &str, mut parameters: Value| {
            parameters[key] = id.into();
            js.objects(&format!("{verb}{noun}Metadata"), parameters).await
        };
        data["name"] = "Zoë".into();
        data["status"] = "up".into();
        data["type"] = "tree".into();
        data["custom"] = json!({"rank": 1.5, "tall": true});
        let created = call("set", json!({"data": data})).await.unwrap();
        assert_has(&created, &json!({"status": 200, "data": data}));
        assert_eq!(created["data"]["id"], id);
        assert_eq!(call("get", json!({})).await.unwrap(), created);

        let patch = json!({"status": null, "custom": {"rank": 2}});
        let patched = call("set", json!({"data": patch})).await.unwrap();
        assert_has(&patched["data"], &json!({"name": "Zoë", "status": null, "type": "tree"}));
        assert_eq!(patched["data"]["custom"], json!({"rank": 2}));
        let bare = call("get", json!({"include": {"customFields": false}})).await.unwrap();
        assert_eq!(bare["data"].get("custom"), None);

        let rename = |tag: &Value| json!({"data": {"name": "Z"}, "ifMatchesEtag": tag});
        let stale = call("set", rename(&created["data"]["eTag"])).await.unwrap_err();
        assert_eq!(stale["status"], 412);
        let renamed = call("set", rename(&patched["data"]["eTag"])).await.unwrap();
        assert_eq!(renamed["data"]["name"], "Z");

        assert_eq!(call("remove", json!({})).await.unwrap(), json!({"status": 200, "data": null}));
        assert_eq!(call("get", json!({})).await.unwrap_err()["status"], 404);
    }
}

#[tokio::test]
#[ignore = "needs Node"]
async fn users_and_channels_are_filtered_sorted_and_paged() {
    let (_server, js) = start().await;
    for side in &SIDES {
        seed(&js, side).await;
        let method = format!("getAll{}Metadata", side.noun);
        let page = async |page: Value| {
            let parameters = json!({
                "include": {"customFields": true, "totalCount": true},
                "filter": "custom.rank < 5 && !(name LIKE 'Z*')",
                // As text, because `json!` would put the keys of an object in another order.
                "sort": "name:desc,id:desc",
                "limit": 3,
                "page": page,
            });
            js.objects(&method, parameters).await.unwrap()
        };
        let first = page(json!({})).await;
        assert_eq!(column(&first["data"], "/id"), ["d", "c", "a"]);
        assert_has(&first, &json!({"totalCount": 4, "prev": null}));
        assert_eq!(first["data"][0]["custom"], json!({"rank": 4}));
        let second = page(json!({"next": first["next"]})).await;
        assert_eq!(column(&second["data"], "/id"), ["b"]);
        assert_eq!(page(json!({"prev": second["prev"]})).await["data"], first["data"]);

        // An object becomes a repeated `sort` parameter.
        let sort = json!({"sort": {"name": null, "updated": "desc"}});
        let all = js.objects(&method, sort).await.unwrap();
        assert_eq!(column(&all["data"], "/id"), ["e", "b", "c", "a", "d"]);
        assert_eq!((all.get("totalCount"), all["data"][0].get("custom")), (None, None));
        let refused = js.objects(&method, json!({"filter": "name =="})).await.unwrap_err();
        assert_eq!(refused["status"], 400);
    }
}

#[tokio::test]
#[ignore = "needs Node"]
async fn memberships_are_set_listed_and_removed_from_both_sides() {
    let (_server, js) = start().await;
    for side in &SIDES {
        seed(&js, side).await;
    }
    for Side { id: key, far, far_flag: [flag, middle], list, .. } in SIDES {
        let call = async |verb: &str, mut parameters: Value| {
            parameters[key] = "owner".into();
            js.objects(&format!("{verb}{list}"), parameters).await.unwrap()
        };
        let (entries, far_id) = (format!("{far}s"), format!("/{far}/id"));
        let host = json!({"id": "d", "status": "active", "type": "host", "custom": {"seat": 1}});
        let set = call("set", json!({&entries: ["a", "b", "e", host, "ghost"]})).await;
        assert_eq!(column(&set["data"], &far_id), ["a", "b", "d", "e", "ghost"]);

        let mut query = json!({
            "include": {
                "totalCount": true, "customFields": true, "statusField": true, "typeField": true,
                format!("{flag}Fields"): true, format!("custom{middle}Fields"): true,
                format!("{flag}StatusField"): true, format!("{flag}TypeField"): true,
            },
            "filter": format!("{far}.custom.rank >= 2"),
            "sort": {format!("{far}.name"): "desc"},
            "limit": 2,
        });
        let first = call("get", query.clone()).await;
        let yew = json!({"name": "Yew", "status": "up", "type": "tree", "custom": {"rank": 4}});
        let rows = json!([
            {far: yew, "status": "active", "type": "host", "custom": {"seat": 1}},
            {far: {"id": "b"}, "status": null, "custom": null},
        ]);
        assert_has(&first, &json!({"totalCount": 3, "data": rows}));
        query["page"] = json!({"next": first["next"]});
        assert_eq!(column(&call("get", query).await["data"], &far_id), ["e"]);

        let left = call("remove", json!({&entries: ["a", "d", "ghost"]})).await;
        assert_eq!(column(&left["data"], &far_id), ["b", "e"]);
        assert_eq!(call("get", json!({})).await["data"][0][far], json!({"id": "b"}));
    }
}

#[tokio::test]
#[ignore = "needs Node"]
async fn signed_requests_pass_and_others_are_refused() {
    let server = LocalServer::builder().secret_key("sec-local").start().await.unwrap();
    let write = json!({
        "channel": "team blue",
        "uuids": [{"id": "zoë", "custom": {"note": "~*'()!"}}],
        "filter": "custom.note LIKE \"~*'()!\"",
        "sort": {"updated": "desc", "uuid.id": "asc"},
    });
    for key in [None, Some("sec-wrong")] {
        let js = Official::core(server.url(), key).await;
        let refused = js.objects("setChannelMembers", write.clone()).await.unwrap_err();
        assert_eq!(refused["status"], 403, "with the key {key:?}");
    }
    let js = Official::core(server.url(), Some("sec-local")).await;
    let written = js.objects("setChannelMembers", write).await.unwrap();
    assert_eq!(column(&written["data"], "/uuid/id"), ["zoë"]);
    let read = js.objects("getMemberships", json!({"uuid": "zoë"})).await.unwrap();
    assert_eq!(column(&read["data"], "/channel/id"), ["team blue"]);
}

#[tokio::test]
#[ignore = "needs Node"]
async fn all_six_object_events_are_heard() {
    let (_server, js) = start().await;
    let (callback, mut events) = js.bridge.callback();
    js.run("addListener", json!([{"objects": callback}])).await;
    js.run("subscribe", json!([{"channels": ["room"]}])).await;
    js.subscribed("room").await;

    let name = json!({"name": "New"});
    let pair = json!({"channel": {"id": "room"}, "uuid": {"id": "ada"}});
    let membership = json!({"uuid": "ada", "channels": ["room"]});
    let steps = [
        ("setChannelMetadata", json!({"channel": "room", "data": name}), "channel", "set", &name),
        ("setMemberships", membership.clone(), "membership", "set", &pair),
        ("setUUIDMetadata", json!({"uuid": "ada", "data": name}), "uuid", "set", &name),
        ("removeUUIDMetadata", json!({"uuid": "ada"}), "uuid", "delete", &json!({"id": "ada"})),
        ("removeMemberships", membership, "membership", "delete", &pair),
        (
            "removeChannelMetadata",
            json!({"channel": "room"}),
            "channel",
            "delete",
            &json!({"id": "room"}),
        ),
    ];
    for (method, parameters, kind, event, data) in steps {
        js.objects(method, parameters).await.unwrap();
        let message = json!({"type": kind, "event": event, "data": data});
        assert_has(&events.next().await, &json!({"channel": "room", "message": message}));
    }
}
