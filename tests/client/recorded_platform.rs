//! Real answers about tokens, files, push and groups, served to the calls that read them.

use base64::{Engine, engine::general_purpose::STANDARD};
use percent_encoding::percent_decode_str;
use pubnub_chat::{
    ApnsEnvironment, Attachment, Chat, Encryption, LocalServer, Permissions, PushDevice, Result,
};
use serde_json::{Value, json};

use crate::{
    recorded::{Exchange, exchanges, items, text},
    support::{FOR_EVER, Outcome, Reply, Seen, Tap, next, next_where},
};

fn answer(exchange: &Exchange) -> Reply {
    let bytes = match &exchange.body {
        Value::Null => Vec::new(),
        Value::String(text) => text.clone().into_bytes(),
        body => body["base64"]
            .as_str()
            .map_or_else(|| body.to_string().into_bytes(), |data| STANDARD.decode(data).unwrap()),
    };
    Reply::With(Reply::response(exchange.status, bytes))
}

/// `expected` is asked only of a success.
fn compare(exchange: &Exchange, outcome: Result<Value>, expected: impl FnOnce(&Value) -> Value) {
    match outcome {
        Ok(found) => assert_eq!((exchange.status / 100, found), (2, expected(&exchange.body))),
        Err(error) => {
            assert_eq!(error.status(), Some(exchange.status), "{error}");
            assert!(exchange.body.to_string().contains(error.message()), "{error}");
        }
    }
}

fn sorted(names: &Value) -> Value {
    let mut names: Vec<_> = items(names).iter().map(text).collect();
    names.sort_unstable();
    json!(names)
}

fn has(exchange: &Exchange, name: &str) -> bool {
    items(&exchange.query).iter().any(|pair| pair[0] == name)
}

async fn check_files(tap: &Tap, chat: &Chat, exchange: &Exchange, path: &[&str]) -> Outcome {
    let room = chat.get_or_create_channel("room").await?;
    let upload = || room.send_text("x").attach(Attachment::bytes("a", "a"));
    let is_storage = |request: &Seen| request.path == "/storage";
    match (exchange.method.as_str(), path) {
        (_, [.., "generate-upload-url"]) => {
            let mut body = exchange.body.clone();
            body["file_upload_request"]["url"] = format!("{}/bucket", tap.url()).into();
            tap.script(move |request| match request.path.rsplit('/').next() {
                Some("generate-upload-url") => Reply::json(200, &body),
                Some("bucket") => Reply::With(Reply::response(204, "")),
                _ => Reply::Forward,
            });
            let sent = upload().await?;
            assert_eq!(
                json!({"id": sent.files()[0].id(), "name": sent.files()[0].name()}),
                exchange.body["data"]
            );
            let form =
                tap.take().into_iter().find(|request| request.path == "/bucket").unwrap().text;
            let fields = items(&exchange.body["file_upload_request"]["form_fields"]).iter();
            let parts = fields.map(|field| {
                let key = text(&field["key"]);
                // The policy allows any type, so a file goes under its own.
                let own_type = sent.files()[0].mime_type().filter(|_| key == "Content-Type");
                let value =
                    own_type.map_or_else(|| text(&field["value"]).to_string(), str::to_owned);
                format!("name=\"{key}\"\r\n\r\n{value}\r\n")
            });
            assert!(
                parts
                    .chain(["name=\"file\"".to_owned()])
                    .map(|part| form.find(&part).unwrap())
                    .is_sorted()
            );
        }
        ("POST", _) => {
            tap.once(0, is_storage, answer(exchange));
            compare(exchange, upload().await.map(|sent| json!(sent.files().len())), |_| json!(1));
        }
        ("DELETE", _) => {
            tap.once(0, |request| request.method == "DELETE", answer(exchange));
            compare(
                exchange,
                upload().await?.files()[0].delete().await.map(|()| json!(200)),
                |body| body["status"].clone(),
            );
        }
        (_, [.., "files"]) => {
            tap.once(0, |request| request.path.ends_with("/files"), answer(exchange));
            let files = room.get_files().await?;
            let show = |file: &pubnub_chat::SharedFile| {
                let created = jiff::Timestamp::from_second(
                    file.created()
                        .unwrap()
                        .duration_since(std::time::UNIX_EPOCH)
                        .unwrap()
                        .as_secs()
                        .cast_signed(),
                )
                .unwrap()
                .to_string();
                json!({"id": file.id(), "name": file.name(), "size": file.size(), "created": created})
            };
            assert_eq!(files.iter().map(show).collect::<Value>(), exchange.body["data"]);
            assert_eq!(
                tap.take().pop().unwrap().query.get("next").map(String::as_str),
                exchange.body["next"].as_str()
            );
        }
        // A download from the storage host. Only the encrypted one is recorded as base64.
        _ => {
            let key = exchange.body["base64"].is_string().then_some("testKey");
            let reader = Chat::connect(
                key.into_iter().fold(tap.config("alice"), pubnub_chat::Config::cipher_key),
            )
            .await?;
            let sent = reader
                .get_or_create_channel("room")
                .await?
                .send_text("x")
                .attach(Attachment::bytes("a", "a"))
                .await?;
            tap.once(0, is_storage, answer(exchange));
            assert_eq!(sent.files()[0].download().await?, b"Knights who say Ni!");
        }
    }
    Ok(())
}

async fn check_group_poll(tap: &Tap, chat: &Chat, exchange: &Exchange) -> Outcome {
    let (group, body) = (chat.get_channel_group("team"), exchange.body.clone());
    group.add_channels(["any"]).await?;
    let envelope = body["m"].get(0).cloned();
    let (is_handshake, mut recorded) = (envelope.is_none(), Some(answer(exchange)));
    // Here-now says the opposite of the event, so only the event can explain the result.
    let event = envelope.clone().unwrap_or_default();
    let (channel, joins) = (
        event["c"].as_str().unwrap_or_default().trim_end_matches("-pnpres").to_owned(),
        event["d"]["action"] == "join",
    );
    let before = json!({"payload": {"channels": {&channel: {"uuids": Vec::from_iter(event["d"]["uuid"].as_str().filter(|_| !joins))}}}});
    tap.script(move |request| {
        match recorded.take_if(|_| request.is_subscribe() && request.is_handshake() == is_handshake)
        {
            Some(reply) => reply,
            None if request.path == "/time/0" => Reply::json(200, &json!([1])),
            None if request.path.starts_with("/v2/presence/") => Reply::json(200, &before),
            None if request.is_subscribe() && !request.is_handshake() => Reply::Never,
            None => Reply::Forward,
        }
    });
    if event["d"]["action"].is_string() {
        next_where(&mut group.on_presence_changed().await?, |present| {
            present.contains_key(channel.as_str()) == joins
        })
        .await;
    } else if is_handshake {
        let _messages = group.on_message_received().await?;
        crate::support::until(async || {
            tap.count(|poll| poll.is_subscribe() && poll.query["tt"] == text(&body["t"]["t"])) > 0
        })
        .await;
    } else {
        let message = next(&mut group.on_message_received().await?).await?;
        assert_eq!(json!([message.text(), message.channel_id()]), json!([event["d"], event["c"]]));
    }
    Ok(())
}

/// Returns whether the client has a call that reads this kind of answer.
async fn check(server: &LocalServer, exchange: &Exchange) -> Outcome<bool> {
    let tap = Tap::before(server).await?;
    let chat = Chat::connect(tap.config("alice").secret_key("secret").retries(0)).await?;
    let (path, room) = (
        exchange.path.iter().map(String::as_str).collect::<Vec<_>>(),
        chat.create_channel("room").await?,
    );
    let (group, is_change) =
        (chat.get_channel_group("team"), has(exchange, "add") || has(exchange, "remove"));
    let serve = || tap.once(0, |_| true, answer(exchange));
    let nothing =
        |outcome: Result<()>| compare(exchange, outcome.map(|()| Value::Null), |_| Value::Null);
    match path[..] {
        ["v3", "pam", _, "grant"] => {
            serve();
            let token = chat.grant_token(FOR_EVER).channel("a", Permissions::READ).await;
            compare(exchange, token.map(|token| json!(token.as_str())), |body| {
                body["data"]["token"].clone()
            });
        }
        ["v3", "pam", ..] => {
            serve();
            nothing(chat.revoke_token("token").await);
        }
        ["publish", ..] => {
            serve();
            compare(
                exchange,
                room.send_text("x").await.map(|sent| json!(sent.timetoken())),
                |body| body[2].clone(),
            );
        }
        [_, "push", ..] => {
            let device = if path[0] == "v1" {
                PushDevice::fcm("00")
            } else {
                PushDevice::apns("00", "app", ApnsEnvironment::Production)
            };
            serve();
            match path.last() {
                Some(&"remove") => nothing(chat.unregister_all_push_channels(&device).await),
                _ if is_change => nothing(chat.register_push_channels(&device, ["a"]).await),
                _ => compare(
                    exchange,
                    chat.get_push_channels(&device).await.map(|list| json!(list)),
                    sorted,
                ),
            }
        }
        ["v1", "channel-registration", ..] => {
            serve();
            match path.last() {
                Some(&"remove") => nothing(group.delete().await),
                _ if is_change => nothing(group.add_channels(["a"]).await),
                _ => {
                    compare(
                        exchange,
                        group.list_channels().await.map(|list| json!(list)),
                        |body| sorted(&body["payload"]["channels"]),
                    );
                }
            }
        }
        ["v2", "subscribe", ..] => check_group_poll(&tap, &chat, exchange).await?,
        // It has no presence state, and ignores what leaves and announcements answer. A redirect is
        // read from a header, and would lead off this machine.
        ["v2", "presence", ..] | ["v1", "files", "publish-file", ..] => return Ok(false),
        _ if exchange.status == 307 => return Ok(false),
        _ => check_files(&tap, &chat, exchange, &path).await?,
    }
    Ok(true)
}

#[tokio::test]
#[ignore = "needs PUBNUB_RECORDED_DIR"]
async fn every_recorded_platform_answer_that_we_read_decodes_to_its_values() -> Outcome {
    let (mut checked, mut unused) = (0, 0);
    for exchange in exchanges("platform.json")? {
        *if check(&LocalServer::start().await?, &exchange).await? {
            &mut checked
        } else {
            &mut unused
        } += 1;
    }
    assert_eq!((checked, unused), (64, 13));
    Ok(())
}

#[tokio::test]
#[ignore = "needs PUBNUB_RECORDED_DIR"]
async fn recorded_ciphertexts_decrypt() -> Outcome {
    let server = LocalServer::start().await?;
    let tap = Tap::before(&server).await?;
    let room = Chat::connect(tap.config("alice").cipher_key("testKey"))
        .await?
        .create_channel("room")
        .await?;
    for exchange in exchanges("platform.json")? {
        let last = percent_decode_str(exchange.path.last().unwrap()).decode_utf8()?;
        if let Some(payload) = serde_json::from_str(&last)
            .ok()
            .filter(|payload: &Value| payload.as_str().is_some_and(|text| text.len() > 40))
        {
            tap.publish("python", "room", &payload).await?;
        }
    }
    assert!(
        room.get_history()
            .await?
            .items()
            .iter()
            .all(|message| message.encryption() == Encryption::Decrypted)
    );
    let payloads = room.get_events_history::<Value>().await?.into_items();
    assert_eq!(
        (payloads.len(), &payloads[0].payload()["file"]["name"]),
        (2, &json!("king_arthur.txt"))
    );
    Ok(())
}
