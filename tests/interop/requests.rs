//! For each raw call, our request and the official core SDK's mean the same.
//!
//! The SDK has no call that sets and removes memberships at once, so that one has no counterpart.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt::Debug,
};

use axum::{
    Router,
    body::Bytes,
    http::{HeaderMap, Method, StatusCode, Uri},
};
use pubnub_chat::{Config, Filter, Include, LocalServer, MembershipEntry, Objects, Result, SortBy};
use serde_json::{Value, json};
use tokio::{net::TcpListener, sync::mpsc};

use crate::{official::Official, support::soon};

const USER: &str = "zoë & [co]+1";
const CHANNEL: &str = "team~blue.50%";

/// A request, less the differences that the service ignores.
#[derive(Debug, PartialEq)]
struct Meaning {
    method: Method,
    /// As sent, since signatures cover the encoding.
    path: String,
    parameters: BTreeMap<String, String>,
    if_match: Option<String>,
    content_type: Option<String>,
    body: Option<Value>,
}

impl Meaning {
    fn of(method: Method, uri: &Uri, headers: &HeaderMap, body: &[u8]) -> Self {
        let mut parameters = BTreeMap::<String, String>::new();
        for (name, value) in url::form_urlencoded::parse(uri.query().unwrap().as_bytes()) {
            match (&*name, &*value) {
                // Labels of the client, and defaults that the SDK spells out and we leave out.
                ("pnsdk" | "requestid", _) | ("limit", "100") | ("count", "false") => {}
                // The SDK repeats `sort`. We join the keys, since signing would reorder repeats.
                ("sort", key) if parameters.contains_key("sort") => {
                    parameters.get_mut("sort").unwrap().extend([",", key]);
                }
                // The SDK names some flags twice, and the order is free.
                ("include", flags) => {
                    let flags = Vec::from_iter(flags.split(',').collect::<BTreeSet<_>>());
                    parameters.insert(name.into(), flags.join(","));
                }
                _ => assert_eq!(parameters.insert(name.into(), value.into()), None),
            }
        }
        let mut body = (!body.is_empty()).then(|| serde_json::from_slice::<Value>(body).unwrap());
        if let Some(Value::Object(fields)) = &mut body {
            // We always send both lists of a membership write, and the SDK only the one it uses.
            fields.retain(|key, list| !matches!(&**key, "set" | "delete") || *list != json!([]));
        }
        let header = |name| headers.get(name).map(|value| value.to_str().unwrap().to_owned());
        Self {
            method,
            path: uri.path().to_owned(),
            parameters,
            if_match: header("if-match"),
            content_type: header("content-type"),
            body,
        }
    }
}

/// Both clients, aimed at a server that records each request and refuses it.
struct Recorder {
    objects: Objects,
    js: Official,
    requests: tokio::sync::Mutex<mpsc::UnboundedReceiver<Meaning>>,
}

impl Recorder {
    async fn start() -> Self {
        let (sender, requests) = mpsc::unbounded_channel();
        let record = async move |method: Method, uri: Uri, headers: HeaderMap, body: Bytes| {
            sender.send(Meaning::of(method, &uri, &headers, &body)).unwrap();
            (StatusCode::BAD_REQUEST, [("content-type", "application/json")], "{}")
        };
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let origin = format!("http://{}", listener.local_addr().unwrap());
        tokio::spawn(axum::serve(listener, Router::new().fallback(record)).into_future());
        let objects = Objects::new(Config::new("sub-local", "js").origin(&origin)).unwrap();
        Self { objects, js: Official::core(&origin, None).await, requests: requests.into() }
    }

    async fn compare<T: Debug>(
        &self,
        ours: impl IntoFuture<Output = Result<T>>,
        method: &str,
        parameters: Value,
    ) {
        assert_eq!(ours.await.unwrap_err().status(), Some(400), "our `{method}`");
        assert_eq!(self.js.objects(method, parameters).await.unwrap_err()["status"], 400);
        let requests = &mut *self.requests.lock().await;
        let (ours, theirs) = (soon(requests.recv()).await, soon(requests.recv()).await);
        assert_eq!(ours, theirs, "`{method}`");
        assert!(requests.is_empty());
    }
}

/// Cursors come only from an answer, so this asks a real server for one of each direction.
async fn cursors() -> Result<[(pubnub_chat::Cursor, Value); 2]> {
    let server = LocalServer::start().await?;
    let objects = Objects::new(server.config("js"))?;
    let first = objects.set_members("room", ["a", "b", "c"]).limit(1).await?;
    let second = objects.get_members("room").limit(1).page(first.next().unwrap()).await?;
    let js = Official::core(server.url(), None).await;
    let list = async |page: Value| {
        let parameters = json!({"channel": "room", "limit": 1, "page": page});
        js.objects("getChannelMembers", parameters).await.unwrap()
    };
    let js_second = list(json!({"next": list(json!({})).await["next"]})).await;
    Ok([
        (second.next().unwrap().clone(), json!({"next": js_second["next"]})),
        (second.prev().unwrap().clone(), json!({"prev": js_second["prev"]})),
    ])
}

fn merged(mut base: Value, more: &Value) -> Value {
    base.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    base
}

#[tokio::test]
#[ignore = "needs Node"]
async fn calls_on_one_user_or_channel() {
    let recorder = Recorder::start().await;
    let objects = &recorder.objects;
    let (user, channel) = (json!({"uuid": USER}), json!({"channel": CHANNEL}));
    let custom = json!({"rank": 1.5, "tall": true, "note": "\"é\""});

    recorder.compare(objects.get_user(USER), "getUUIDMetadata", user.clone()).await;
    recorder.compare(objects.get_channel(CHANNEL), "getChannelMetadata", channel.clone()).await;
    recorder.compare(objects.remove_user(USER), "removeUUIDMetadata", user.clone()).await;
    let ours = objects.remove_channel(CHANNEL);
    recorder.compare(ours, "removeChannelMetadata", channel.clone()).await;

    // The SDK always asks for the status and the type.
    let ours = objects.get_user(USER).include(Include::STATUS | Include::KIND);
    let theirs = json!({"uuid": USER, "include": {"customFields": false}});
    recorder.compare(ours, "getUUIDMetadata", theirs).await;

    let ours = objects.set_user(USER).name("Zoë").external_id("7").clear_email().status("up");
    let ours = ours.profile_url("https://example.com/z").kind("tree").custom(&custom);
    let data = json!({
        "name": "Zoë", "externalId": "7", "email": null, "profileUrl": "https://example.com/z",
        "status": "up", "type": "tree", "custom": custom,
    });
    let theirs = merged(json!({"data": data, "ifMatchesEtag": "a+b/c"}), &user);
    recorder.compare(ours.if_match("a+b/c"), "setUUIDMetadata", theirs).await;

    let ours = objects.set_channel(CHANNEL).name("Blue").description("Quiet").clear_custom();
    let theirs = json!({"data": {"name": "Blue", "description": "Quiet", "custom": null}});
    recorder.compare(ours, "setChannelMetadata", merged(theirs, &channel)).await;
}

#[tokio::test]
#[ignore = "needs Node"]
async fn lists_of_users_and_channels() -> Result<()> {
    let recorder = Recorder::start().await;
    let objects = &recorder.objects;
    let plain = json!({"include": {"customFields": true}});
    recorder.compare(objects.get_users(), "getAllUUIDMetadata", plain.clone()).await;
    recorder.compare(objects.get_channels(), "getAllChannelMetadata", plain).await;

    let filter = "name LIKE 'Zoë+*' && custom.rank >= 2";
    for (cursor, page) in cursors().await? {
        let theirs = json!({
            "include": {"customFields": true, "totalCount": true},
            "filter": filter, "sort": {"name": "desc", "updated": "asc"}, "limit": 7, "page": page,
        });
        let ours = objects.get_users().filter(filter).limit(7).page(&cursor).count(true);
        let ours = ours.sort(SortBy::Name.desc()).sort(SortBy::Updated);
        recorder.compare(ours, "getAllUUIDMetadata", theirs.clone()).await;
        let ours = objects.get_channels().filter(filter).limit(7).page(&cursor).count(true);
        let ours = ours.sort(SortBy::Name.desc()).sort(SortBy::Updated);
        recorder.compare(ours, "getAllChannelMetadata", theirs).await;
    }
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn memberships_from_both_sides() -> Result<()> {
    let recorder = Recorder::start().await;
    let objects = &recorder.objects;
    let [(cursor, page), _] = cursors().await?;
    let own = json!({
        "totalCount": true, "customFields": true, "statusField": true, "typeField": true,
    });
    let entry = json!({"id": "b", "status": "up", "type": "host", "custom": {"seat": 1}});

    // Our builders share these setters but no trait.
    macro_rules! shaped {
        ($call:expr) => {
            $call
                .filter(Filter::status().eq("up"))
                .limit(7)
                .page(&cursor)
                .count(true)
                .sort(SortBy::Name.desc())
        };
    }
    macro_rules! entries {
        () => {
            [
                MembershipEntry::new("a"),
                MembershipEntry::new("b").status("up").kind("host").custom(&entry["custom"]),
            ]
        };
    }
    let shape = |owner: Value, far: &str, include: Value| {
        let sort = json!({format!("{far}.name"): "desc"});
        let query = json!({"filter": "status == 'up'", "limit": 7, "page": page, "sort": sort});
        merged(merged(query, &owner), &json!({"include": merged(include, &own)}))
    };

    let include = json!({
        "channelFields": true, "customChannelFields": true,
        "channelStatusField": true, "channelTypeField": true,
    });
    let query = shape(json!({"uuid": USER}), "channel", include);
    recorder.compare(shaped!(objects.get_memberships(USER)), "getMemberships", query.clone()).await;
    let theirs = merged(json!({"channels": ["a", entry]}), &query);
    let ours = shaped!(objects.set_memberships(USER, entries!()));
    recorder.compare(ours, "setMemberships", theirs).await;
    let theirs = merged(json!({"channels": ["a", "b"]}), &query);
    let ours = shaped!(objects.remove_memberships(USER, ["a", "b"]));
    recorder.compare(ours, "removeMemberships", theirs).await;

    let include = json!({
        "UUIDFields": true, "customUUIDFields": true,
        "UUIDStatusField": true, "UUIDTypeField": true,
    });
    let query = shape(json!({"channel": CHANNEL}), "uuid", include);
    let ours = shaped!(objects.get_members(CHANNEL));
    recorder.compare(ours, "getChannelMembers", query.clone()).await;
    let theirs = merged(json!({"uuids": ["a", entry]}), &query);
    let ours = shaped!(objects.set_members(CHANNEL, entries!()));
    recorder.compare(ours, "setChannelMembers", theirs).await;
    let theirs = merged(json!({"uuids": ["a", "b"]}), &query);
    let ours = shaped!(objects.remove_members(CHANNEL, ["a", "b"]));
    recorder.compare(ours, "removeChannelMembers", theirs).await;

    let ours = objects.get_members(CHANNEL).include(Include::NONE);
    recorder.compare(ours, "getChannelMembers", json!({"channel": CHANNEL})).await;
    let ours = objects.get_memberships(USER).include(Include::EMBEDDED | Include::CUSTOM);
    let include = json!({"channelFields": true, "customFields": true});
    recorder.compare(ours, "getMemberships", json!({"uuid": USER, "include": include})).await;
    Ok(())
}
