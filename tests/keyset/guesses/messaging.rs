//! Guesses about publishing, history, presence, groups and push.

use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::Instant;

use crate::{
    support::{Findings, Outcome, eventually, skip},
    wire::{Wire, encode, pluck, send},
};

const UNSTORED: (&str, &str) = ("store", "0");
pub(super) const GROUP: &str = "GET /v1/channel-registration/sub-key/{sub}/channel-group/{room}";

pub(super) async fn publishing(wire: &Wire, findings: &mut Findings) -> Outcome {
    let meta = json!({ "filler": "m".repeat(2000) }).to_string();
    let large = wire
        .call(
            "POST /publish/{pub}/{sub}/0/{room}/0",
            &[UNSTORED, ("meta", &meta)],
            "x".repeat(32_000).into(),
        )
        .await?;
    findings.guess("The 32 KiB of a message leave out its meta", json!(200), json!(large.0));

    let cursor = wire.handshake().await?;
    wire.publish(&wire.room, &[UNSTORED, ("norep", "true")], "fired".into()).await?;
    let events = wire.events("{room}", &[], cursor, |_| true).await?;
    findings.guess(
        "store=0 with norep reaches a subscriber",
        json!(false),
        json!(events.iter().any(|event| event["d"] == "fired")),
    );

    let (cursor, busy) = (wire.handshake().await?, wire.id("busy"));
    for number in 0..110 {
        wire.publish(&busy, &[UNSTORED], number.into()).await?;
    }
    let others = (1..100).map(|index| format!("{busy}{index}")).collect::<Vec<_>>().join(",");
    let (status, answer) = send(wire.poll(&format!("{busy},{others}"), &[], &cursor)?).await?;
    findings.guess("A poll takes 100 channels", json!(200), json!(status));
    findings.guess(
        "A late poll gets the newest 100 events",
        (10..110).collect(),
        pluck(&answer["m"], "/d"),
    );
    Ok(())
}

pub(super) async fn history(wire: &Wire, findings: &mut Findings) -> Outcome {
    let name = wire.id("é");
    let (channel, sent) = (encode(&name), wire.publish(&name, &[], "kept".into()).await?);
    let fetch = format!("GET /v3/history/sub-key/{{sub}}/channel/{channel},{{room}}-empty");
    let (began, (status, _)) = (Instant::now(), wire.call(&fetch, &[], Value::Null).await?);
    if status != 200 {
        findings.guess("History that is switched off", json!(400), json!(status));
        return Ok(());
    }
    skip("History that is switched off", "Message Persistence off");
    let is_stored =
        async || Outcome::Ok(wire.read(&fetch, &[]).await?["channels"][&channel][0].is_object());
    eventually(is_stored).await?;
    findings.guess(
        "History stores a message within 3 s",
        json!(true),
        json!(began.elapsed() < Duration::from_secs(3)),
    );
    let keys = |answer: Value| {
        answer["channels"]
            .as_object()
            .into_iter()
            .flat_map(|map| map.keys().cloned())
            .collect::<Value>()
    };
    findings.guess(
        "History leaves out an empty channel",
        json!([channel]),
        keys(wire.read(&fetch, &[]).await?),
    );
    let counts = format!("GET /v3/history/sub-key/{{sub}}/message-counts/{channel}");
    findings.guess(
        "Message counts percent-encode a channel",
        json!([channel]),
        keys(wire.read(&counts, &[("timetoken", &sent)]).await?),
    );

    let actions = format!("/v1/message-actions/{{sub}}/channel/{channel}");
    let add = async |message: &str| {
        wire.call(
            &format!("POST {actions}/message/{message}"),
            &[],
            json!({ "type": "t", "value": "v" }),
        )
        .await
    };
    let unsent = (sent.parse::<u64>()? - 1).to_string();
    findings.guess("An action needs no stored message", json!(200), json!(add(&unsent).await?.0));
    let removal =
        wire.status(&format!("DELETE {actions}/message/{sent}/action/{sent}"), &[]).await?;
    findings.guess("Removing an action that does not exist", json!(200), json!(removal));

    add(&sent).await?;
    wire.read(
        &format!("DELETE /v3/history/sub-key/{{sub}}/channel/{channel}"),
        &[("start", &unsent), ("end", &sent)],
    )
    .await?;
    eventually(async || Ok(!is_stored().await?)).await?;
    let left =
        pluck(&wire.read(&format!("GET {actions}"), &[]).await?["data"], "/messageTimetoken");
    findings.guess("Deleting a message deletes its actions", json!([unsent]), left);
    Ok(())
}

pub(super) async fn presence(wire: &Wire, findings: &mut Findings) -> Outcome {
    let here = "GET /v2/presence/sub-key/{sub}/channel/{room}-here";
    wire.read(&format!("{here}/uuid/{{room}}-a/data"), &[("state", r#"{"k":1}"#)]).await?;
    let is_present = async || Outcome::Ok(wire.read(here, &[]).await?["occupancy"] == 1);
    findings.guess(
        "Setting state makes the user present",
        json!(true),
        json!(eventually(is_present).await.is_ok()),
    );
    wire.read(&format!("{here}/heartbeat"), &[]).await?;
    eventually(is_present).await?;
    let several = wire.read(&format!("{here},{{room}}-empty"), &[]).await?;
    findings.guess(
        "Here now leaves out an empty channel",
        Value::Null,
        several["payload"]["channels"][wire.id("empty")].clone(),
    );
    wire.read(&format!("{here}/leave"), &[]).await.map(drop)
}

pub(super) async fn groups(wire: &Wire, findings: &mut Findings) -> Outcome {
    let (first, second) = (wire.id("first"), wire.id("second"));
    wire.read(GROUP, &[("add", &first)]).await?;
    let probing = async {
        let (cursor, through_group) =
            (wire.handshake().await?, [("channel-group", wire.room.as_str())]);
        wire.publish(&first, &[UNSTORED], "twice?".into()).await?;
        let events =
            wire.events(&first, &through_group, cursor, |events| !events.is_empty()).await?;
        findings.guess(
            "Copies from a channel that is reached two ways",
            json!(1),
            json!(events.len()),
        );

        let poll = send(wire.poll(
            ",",
            &[through_group[0], ("uuid", &wire.id("b"))],
            &wire.handshake().await?,
        )?);
        let change = async {
            // A poll makes its user present, which shows that it has arrived.
            let here = format!("GET /v2/presence/sub-key/{{sub}}/channel/{first}");
            eventually(async || {
                Ok(wire.read(&here, &[]).await?.to_string().contains(&wire.id("b")))
            })
            .await?;
            wire.read(GROUP, &[("add", &second)]).await?;
            wire.publish(&second, &[UNSTORED], "new".into()).await
        };
        let (answer, changed) = tokio::join!(poll, change);
        let heard = answer.map_or(json!([]), |(_, answer)| pluck(&answer["m"], "/d"));
        changed.map(|_| {
            findings.guess("A waiting poll follows its group at once", json!(["new"]), heard);
        })
    }
    .await;
    wire.read(&format!("{GROUP}/remove"), &[]).await?;
    probing
}

pub(super) async fn clients(wire: &Wire, findings: &mut Findings) -> Outcome {
    let page = "http://localhost:8000";
    let request = wire
        .request("GET /v2/objects/{sub}/uuids/{room}-a", &[], &Value::Null)?
        .header("origin", page);
    let response = request.send().await.map_err(reqwest::Error::without_url)?;
    let allowed = response.headers().get("access-control-allow-origin");
    findings.guess(
        "A page in a browser may call",
        json!(true),
        json!(allowed.is_some_and(|origin| origin == "*" || origin == page)),
    );

    let mut statuses = Vec::new();
    for (route, gateway) in [
        (
            "GET /v2/push/sub-key/{sub}/devices-apns2/{room}",
            &[("topic", "t"), ("environment", "development")][..],
        ),
        ("GET /v1/push/sub-key/{sub}/devices/{room}", &[("type", "fcm")]),
    ] {
        statuses.push(wire.status(route, &[gateway, &[("add", &wire.room)]].concat()).await?);
        wire.status(route, &[gateway, &[("remove", &wire.room)]].concat()).await?;
    }
    findings.guess(
        "A device token that is not hexadecimal, for APNs and FCM",
        json!([400, 200]),
        json!(statuses),
    );
    Ok(())
}
