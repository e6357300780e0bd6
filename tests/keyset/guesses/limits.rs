//! Guesses about caps, device tokens, and what a token's holder may do.

use std::time::Duration;

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use futures::future::try_join_all;
use pubnub_chat::{Chat, Config, Permissions};
use serde_json::{Value, json};

use super::access::is_guarded;
use crate::{
    support::{Findings, Outcome, eventually, skip},
    wire::Wire,
};

const PAGE: usize = 25;
/// One more than 500 messages fill.
const CHANNELS: usize = 21;

async fn erase_all(wire: &Wire, channel: &str) -> Outcome<u16> {
    wire.status(&format!("DELETE /v3/history/sub-key/{{sub}}/channel/{channel}"), &[]).await
}

async fn count(wire: &Wire, channels: &str) -> Outcome<usize> {
    let route = format!("GET /v3/history/sub-key/{{sub}}/channel/{channels}");
    let answer = wire.read(&route, &[("max", &PAGE.to_string())]).await?;
    let pages = answer["channels"].as_object().into_iter().flat_map(|pages| pages.values());
    Ok(pages.filter_map(Value::as_array).map(Vec::len).sum())
}

pub(super) async fn history(wire: &Wire, findings: &mut Findings) -> Outcome {
    const SUBJECT: &str = "Messages in one answer for 21 full channels";
    if count(wire, &wire.room).await.is_err() {
        skip(SUBJECT, "Message Persistence on");
        return Ok(());
    }
    let channels: Vec<_> = (0..CHANNELS).map(|index| wire.id(&format!("full{index}"))).collect();
    let probing = async {
        for number in 0..PAGE {
            let publish =
                async |id: &String| wire.publish(id, &[("ttl", "1")], number.into()).await;
            try_join_all(channels.iter().map(publish)).await?;
        }
        for channel in &channels {
            eventually(async || Ok(count(wire, channel).await? == PAGE)).await?;
        }
        count(wire, &channels.join(",")).await
    }
    .await;
    try_join_all(channels.iter().map(|channel| erase_all(wire, channel))).await?;
    findings.guess(SUBJECT, json!(CHANNELS * PAGE), json!(probing?));
    Ok(())
}

pub(super) async fn devices(wire: &Wire, findings: &mut Findings) -> Outcome {
    let [bare, encoded] =
        [":", "%3A"].map(|colon| format!("GET /v1/push/sub-key/{{sub}}/devices/{{room}}{colon}a"));
    wire.read(&bare, &[("type", "fcm"), ("add", &wire.room)]).await?;
    let lists = async {
        eventually(async || Ok(wire.read(&bare, &[("type", "fcm")]).await? != json!([]))).await?;
        let under_gcm = wire.call(&bare, &[("type", "gcm")], Value::Null).await?.1;
        Outcome::Ok((under_gcm, wire.call(&encoded, &[("type", "fcm")], Value::Null).await?.1))
    }
    .await;
    wire.read(&format!("{bare}/remove"), &[("type", "fcm")]).await?;
    let (under_gcm, decoded) = lists?;
    findings.guess("The types gcm and fcm share a device's list", json!([wire.room]), under_gcm);
    findings.guess("%3A in a device token is a colon", json!([wire.room]), decoded);
    Ok(())
}

pub(super) async fn permissions(config: &Config, wire: &Wire, findings: &mut Findings) -> Outcome {
    if !is_guarded(wire, "Inviting, erasing and listing under a token").await? {
        return Ok(());
    }
    let (admin, room, erased) =
        (Chat::connect(config.clone()).await?, &wire.room, wire.id("erased"));
    let grant = admin.grant_token(Duration::from_mins(1)).channel(room, Permissions::MANAGE);
    let token = grant.channel(&erased, Permissions::DELETE).await?;
    let holder = wire.under(Some(token.as_str()));

    let invitation = json!({ "set": [{ "uuid": { "id": wire.id("b") }, "status": "pending" }] });
    let invited = holder.call("PATCH /v2/objects/{sub}/channels/{room}/uuids", &[], invitation);
    findings.guess("Inviting with nothing on the invitee", json!(200), json!(invited.await?.0));

    if count(wire, &erased).await.is_ok() {
        wire.publish(&erased, &[("ttl", "1")], "erased".into()).await?;
        eventually(async || Ok(count(wire, &erased).await? == 1)).await?;
        let status = erase_all(&holder, &erased).await?;
        let is_gone = eventually(async || Ok(count(wire, &erased).await? == 0)).await.is_ok();
        findings.guess(
            "Erasing without the secret key",
            json!([200, true]),
            json!([status, is_gone]),
        );
    } else {
        skip("Erasing without the secret key", "Message Persistence on");
    }

    // A key that is new here may be how a token allows listing all users or channels.
    let bytes = URL_SAFE_NO_PAD.decode(token.as_str().trim_end_matches('='))?;
    let layout: ciborium::Value = ciborium::from_reader(&bytes[..])?;
    findings.guess(
        "Keys of a token that this crate does not know",
        json!([]),
        json!(new_keys(&layout)),
    );
    let mut statuses = Vec::new();
    for route in ["GET /v2/objects/{sub}/uuids", "GET /v2/objects/{sub}/channels"] {
        statuses.push(holder.status(route, &[("limit", "1")]).await?);
    }
    findings.guess(
        "Listing all users and channels under a token that does not mention it",
        json!([200, 200]),
        json!(statuses),
    );
    Ok(())
}

/// A token's fixed keys are byte strings, at any depth.
fn new_keys(value: &ciborium::Value) -> Vec<String> {
    const KNOWN: [&str; 12] =
        ["v", "t", "ttl", "res", "pat", "meta", "uuid", "sig", "chan", "grp", "spc", "usr"];
    let mut keys = Vec::new();
    for (key, inner) in value.as_map().into_iter().flatten() {
        let name = key.as_bytes().map(|name| String::from_utf8_lossy(name).into_owned());
        keys.extend(name.filter(|name| !KNOWN.contains(&name.as_str())));
        keys.extend(new_keys(inner));
    }
    keys
}
