//! Real answers of the service, from the folder that `PUBNUB_RECORDED_DIR` names.
//!
//! Each is served to the call that would have asked for it, and what the call returns is compared
//! with a separate, plain reading of the JSON.

use std::{collections::BTreeMap, env, fs, path::Path};

use pubnub_chat::{Channel, Chat, LocalServer, Objects, Page, Result};
use serde::Serialize;
use serde_json::{Value, json};

use crate::support::{Outcome, Reply, Seen, Tap, next, next_where};

pub(crate) struct Exchange {
    pub(crate) method: String,
    pub(crate) path: Vec<String>,
    pub(crate) query: Value,
    pub(crate) status: u16,
    pub(crate) body: Value,
}

pub(crate) fn exchanges(file: &str) -> Outcome<Vec<Exchange>> {
    let folder = env::var("PUBNUB_RECORDED_DIR")
        .map_err(|_| "PUBNUB_RECORDED_DIR must name the recordings' folder")?;
    let scenarios: Vec<Value> = serde_json::from_slice(&fs::read(Path::new(&folder).join(file))?)?;
    let exchange = |exchange: &Value| Exchange {
        method: text(&exchange["request"]["method"]).to_owned(),
        path: text(&exchange["request"]["path"]).split('/').skip(1).map(str::to_owned).collect(),
        query: exchange["request"]["query"].clone(),
        status: serde_json::from_value(exchange["response"]["status"].clone()).unwrap(),
        body: exchange["response"]["body"].clone(),
    };
    Ok(scenarios.iter().flat_map(|scenario| items(&scenario["exchanges"])).map(exchange).collect())
}

pub(crate) fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

pub(crate) fn items(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

/// Our records leave out what is unset, and spell times their own way.
fn plain(value: &Value) -> Value {
    let field = |(key, value): (&String, &Value)| match (key.as_str(), value) {
        (_, Value::Null) => None,
        ("updated", Value::String(time)) => {
            Some((key.clone(), json!(time.parse::<jiff::Timestamp>().unwrap().as_microsecond())))
        }
        ("custom", _) => (*value != json!({})).then(|| (key.clone(), value.clone())),
        _ => Some((key.clone(), plain(value))),
    };
    match value {
        Value::Object(map) => Value::Object(map.iter().filter_map(field).collect()),
        Value::Array(rows) => rows.iter().map(plain).collect(),
        other => other.clone(),
    }
}

/// `owner` is the side of each membership that the wire leaves out.
fn as_wire<T: Serialize>(page: &Page<T>, owner: &str) -> Value {
    let token = |cursor| json!(cursor)["token"].clone();
    let mut rows = json!(page.items());
    for row in rows.as_array_mut().unwrap() {
        row.as_object_mut().unwrap().remove(owner);
    }
    json!({"data": rows, "totalCount": page.total(), "next": token(page.next()), "prev": token(page.prev())})
}

async fn call_objects(objects: &Objects, method: &str, route: &[&str]) -> Result<Value> {
    Ok(match (method, route) {
        ("GET", ["uuids"]) => as_wire(&objects.get_users().await?, ""),
        ("GET", ["channels"]) => as_wire(&objects.get_channels().await?, ""),
        ("GET", ["uuids", id]) => json!({"data": objects.get_user(id).await?}),
        ("GET", ["channels", id]) => json!({"data": objects.get_channel(id).await?}),
        ("PATCH", ["uuids", id]) => json!({"data": objects.set_user(id).await?}),
        ("PATCH", ["channels", id]) => json!({"data": objects.set_channel(id).await?}),
        ("DELETE", ["uuids", id]) => json!({"data": objects.remove_user(id).await?}),
        ("DELETE", ["channels", id]) => json!({"data": objects.remove_channel(id).await?}),
        ("GET", ["uuids", id, _]) => as_wire(&objects.get_memberships(id).await?, "uuid"),
        ("GET", ["channels", id, _]) => as_wire(&objects.get_members(id).await?, "channel"),
        ("PATCH", ["uuids", id, _]) => {
            as_wire(&objects.set_memberships(id, ["any"]).await?, "uuid")
        }
        ("PATCH", ["channels", id, _]) => {
            as_wire(&objects.set_members(id, ["any"]).await?, "channel")
        }
        other => panic!("no call for {other:?}"),
    })
}

#[tokio::test]
#[ignore = "needs PUBNUB_RECORDED_DIR"]
async fn every_recorded_object_answer_decodes_to_its_values() -> Outcome {
    let server = LocalServer::start().await?;
    let tap = Tap::before(&server).await?;
    let objects = Objects::new(tap.config("alice"))?;
    let exchanges = exchanges("objects.json")?;
    assert_eq!(exchanges.len(), 104);
    for Exchange { method, path, status, mut body, .. } in exchanges {
        tap.once(0, |_| true, Reply::json(status, &body));
        body.as_object_mut().unwrap().remove("status");
        match call_objects(
            &objects,
            &method,
            &path[3..].iter().map(String::as_str).collect::<Vec<_>>(),
        )
        .await
        {
            Ok(decoded) => {
                assert_eq!((200, plain(&decoded)), (status, plain(&body)), "{method} {path:?}");
            }
            Err(error) => assert_eq!(
                (error.status(), error.message()),
                (Some(status), text(&body["error"]["message"]))
            ),
        }
    }
    Ok(())
}

/// A client whose next request that `matches` gets the recorded answer, at a time before all others.
async fn replay(
    server: &LocalServer,
    exchange: &Exchange,
    matches: fn(&Seen) -> bool,
    channels: &str,
) -> Outcome<(Tap, Chat, Channel)> {
    let tap = Tap::before(server).await?;
    let chat = Chat::connect(tap.config("alice")).await?;
    let channels: Vec<_> = channels.split(',').filter(|id| !id.ends_with("-pnpres")).collect();
    chat.objects().set_memberships("alice", &channels).await?;
    let channel = chat.create_channel(channels[0]).await?;
    let mut recorded = Some(Reply::json(exchange.status, &exchange.body));
    tap.script(move |request| match recorded.take_if(|_| matches(request)) {
        Some(reply) => reply,
        None if request.path == "/time/0" => Reply::json(200, &json!([1])),
        None if request.is_subscribe() && !request.is_handshake() => Reply::Never,
        None => Reply::Forward,
    });
    Ok((tap, chat, channel))
}

async fn check_events(server: &LocalServer, exchange: &Exchange) -> Outcome {
    let Some(envelope) = exchange.body["m"].get(0) else {
        let (tap, _chat, channel) = replay(server, exchange, Seen::is_handshake, "any").await?;
        if exchange.status != 200 {
            assert_eq!(
                channel.live_members().await.unwrap_err().message(),
                text(&exchange.body["message"])
            );
            return Ok(());
        }
        let (_updates, cursor) = (channel.on_updated(), &exchange.body["t"]);
        let echoes = |poll: &Seen| {
            poll.is_subscribe()
                && poll.query["tt"] == text(&cursor["t"])
                && poll.query["tr"].parse::<u64>().ok() == cursor["r"].as_u64()
        };
        crate::support::until(async || tap.count(echoes) > 0).await;
        return Ok(());
    };
    assert_eq!(items(&exchange.body["m"]).len(), 1);
    let (name, payload) = (text(&envelope["c"]), &envelope["d"]);
    let is_poll = |request: &Seen| request.is_subscribe() && !request.is_handshake();
    let (tap, _chat, channel) =
        replay(server, exchange, is_poll, name.trim_end_matches("-pnpres")).await?;
    if !name.ends_with("-pnpres") {
        let message = next(&mut channel.on_message_received().await?).await?;
        assert_eq!(
            json!([message.text(), message.timetoken(), message.author_id()]),
            json!([payload, envelope["p"]["t"], envelope["i"]])
        );
        return Ok(());
    }
    // Here-now says the opposite of the event, so only the event can explain the result.
    let (user, joins) = (text(&payload["uuid"]).to_owned(), payload["action"] == "join");
    let (before, mut recorded) = (
        json!({"uuids": if joins { vec![] } else { vec![&user] }}),
        Some(Reply::json(200, &exchange.body)),
    );
    tap.script(move |request| match request.path.split('/').nth(2) {
        Some("presence") => Reply::json(200, &before),
        Some("0") => Reply::json(200, &json!([1])),
        _ if is_poll(request) => recorded.take().unwrap_or(Reply::Never),
        _ => Reply::Forward,
    });
    next_where(&mut channel.on_presence_changed().await?, |present| {
        present.iter().any(|id| id == user.as_str()) == joins
    })
    .await;
    Ok(())
}

/// The client asks for a count only past a full page, so each recorded one is raised by as much.
async fn check_counts(server: &LocalServer, exchange: &Exchange) -> Outcome {
    let mut body = exchange.body.clone();
    for count in body["channels"].as_object_mut().unwrap().values_mut() {
        *count = json!(count.as_u64().unwrap() + 125);
    }
    let (tap, chat, _) = replay(server, exchange, |_| false, &exchange.path[5]).await?;
    for channel in
        exchange.path[5].split(',').cycle().take(125 * exchange.path[5].split(',').count())
    {
        tap.publish("bob", channel, &json!("hi")).await?;
    }
    let raised = body["channels"].clone();
    tap.script(move |request| {
        if request.path.contains("/message-counts/") {
            Reply::json(200, &body)
        } else {
            Reply::Forward
        }
    });
    let counts = chat.get_unread_messages_counts().await?;
    let counts: BTreeMap<_, _> =
        counts.iter().map(|unread| (unread.membership().channel().id(), unread.count())).collect();
    assert_eq!(json!(counts), raised);
    assert_eq!(tap.count(|request| request.path.contains("/message-counts/")), 1);
    Ok(())
}

async fn check_history(server: &LocalServer, exchange: &Exchange) -> Outcome {
    let (names, recorded) = (&exchange.path[5], &exchange.body["channels"]);
    let (_tap, chat, channel) =
        replay(server, exchange, |request| request.path.starts_with("/v3/"), names).await?;
    let id = |membership: &pubnub_chat::Membership| membership.channel().id().to_string();
    if names.contains(',') {
        let marked = chat.mark_all_messages_as_read().await?;
        assert_eq!(marked.len(), names.split(',').count());
        for membership in &marked {
            assert_eq!(
                json!(membership.last_read_message_timetoken()),
                items(&recorded[id(membership)]).last().unwrap()["timetoken"]
            );
        }
    } else {
        let history = channel.get_history().await?;
        let decoded = history.items().iter().map(|message| {
            json!([message.text(), message.timetoken(), message.author_id(), message.meta()])
        });
        let stored = items(&recorded[names])
            .iter()
            .map(|item| json!([item["message"], item["timetoken"], item["uuid"], item["meta"]]));
        assert_eq!(decoded.collect::<Value>(), stored.collect::<Value>());
    }
    Ok(())
}

/// Returns whether the client has a call that reads this kind of answer.
async fn check_realtime(server: &LocalServer, exchange: &Exchange) -> Outcome<bool> {
    let body = &exchange.body;
    match exchange.path.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["v2", "subscribe", ..] => check_events(server, exchange).await?,
        ["v3", _, _, _, "message-counts", _] => check_counts(server, exchange).await?,
        ["v3", ..] if exchange.method == "GET" => check_history(server, exchange).await?,
        ["time", _] => {
            let (_tap, _chat, channel) =
                replay(server, exchange, |request| request.path == "/time/0", "any").await?;
            assert_eq!(
                channel.invite("bob").await?.last_read_message_timetoken(),
                body[0].as_u64().map(Into::into)
            );
        }
        // A signal's answer is a publish's, and the same code reads both.
        ["publish" | "signal", ..] => {
            let (_tap, _chat, channel) =
                replay(server, exchange, |request| request.method == "POST", "any").await?;
            match channel.send_text("hi").await {
                Ok(sent) => assert_eq!(json!([1, "Sent", sent.timetoken()]), *body),
                Err(error) => assert_eq!(
                    (error.status(), error.message()),
                    (Some(exchange.status), text(body.get(1).unwrap_or_else(|| &body["message"])))
                ),
            }
        }
        ["v2", "presence", _, _, kind, name] if !name.contains(',') => {
            let (_tap, chat, channel) = replay(
                server,
                exchange,
                |request| request.path.starts_with("/v2/presence/"),
                "any",
            )
            .await?;
            if kind == "uuid" {
                assert_eq!(
                    json!(chat.current_user().where_present().await?),
                    body["payload"]["channels"]
                );
            } else {
                let present = items(&body["uuids"])
                    .iter()
                    .map(|user| user.get("uuid").unwrap_or(user).clone());
                assert_eq!(json!(channel.who_is_present().await?), present.collect::<Value>());
            }
        }
        // It never asks who is on a list of channels, and ignores
        // what heartbeats, leaves and history deletes answer.
        _ => return Ok(false),
    }
    Ok(true)
}

#[tokio::test]
#[ignore = "needs PUBNUB_RECORDED_DIR"]
async fn every_recorded_realtime_answer_that_we_read_decodes_to_its_values() -> Outcome {
    let (mut checked, mut unused) = (0, 0);
    for exchange in exchanges("realtime.json")? {
        *if check_realtime(&LocalServer::start().await?, &exchange).await? {
            &mut checked
        } else {
            &mut unused
        } += 1;
    }
    assert_eq!((checked, unused), (46, 10));
    Ok(())
}
