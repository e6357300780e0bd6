//! Guesses about signatures and tokens.

use std::time::Duration;

use pubnub_chat::{Chat, Config, Permissions, Resource, Token};
use serde_json::{Value, json};

use super::messaging::GROUP;
use crate::{
    support::{Findings, Outcome, PATIENCE, eventually, skip},
    wire::{Wire, send},
};

/// The shortest that there is.
const LIFE: Duration = Duration::from_mins(1);
const READ_ROOM: &str = "GET /v2/objects/{sub}/channels/{room}";

pub(super) async fn is_guarded(wire: &Wire, subject: &str) -> Outcome<bool> {
    let is_guarded =
        wire.secret_key.is_some() && wire.under(None).status(READ_ROOM, &[]).await? == 403;
    if !is_guarded {
        skip(subject, "Access Manager on, and PUBNUB_SECRET_KEY");
    }
    Ok(is_guarded)
}

pub(super) async fn signatures(wire: &Wire, findings: &mut Findings) -> Outcome {
    if is_guarded(wire, "Signatures").await? {
        findings.guess(
            "A stale timestamp",
            json!(400),
            json!(wire.status(READ_ROOM, &[("timestamp", "1")]).await?),
        );
        let (route, body) = ("POST /publish/{pub}/{sub}/0/{room}/0", json!("signed"));
        let request = wire.request_signed_as(("POST", &body), route, &[("store", "0")], &body)?;
        findings.guess(
            "A publish that is signed as the POST that it is",
            json!(403),
            json!(send(request).await?.0),
        );
    }
    Ok(())
}

pub(super) async fn tokens(config: &Config, wire: &Wire, findings: &mut Findings) -> Outcome {
    if !is_guarded(wire, "Tokens").await? {
        return Ok(());
    }
    let (admin, room) = (Chat::connect(config.clone()).await?, &wire.room);
    let grant = || admin.grant_token(LIFE);
    let under = |token: Token| wire.under(Some(token.as_str()));

    let part = under(grant().pattern(Resource::Channel, &room[1..], Permissions::GET).await?);
    findings.guess(
        "A pattern that matches part of a name",
        json!(403),
        json!(part.status(READ_ROOM, &[]).await?),
    );
    let both = under(
        grant()
            .prefix(Resource::Channel, room, Permissions::GET)
            .channel(room, Permissions::READ)
            .await?,
    );
    findings.guess(
        "An exact entry hides a pattern",
        json!(403),
        json!(both.status(READ_ROOM, &[]).await?),
    );
    let mut statuses = Vec::new();
    for permissions in [Permissions::JOIN, Permissions::ALL - Permissions::JOIN] {
        let (holder, change) = (
            under(grant().channel(room, permissions).await?),
            json!({ "set": [{ "channel": { "id": room } }] }),
        );
        statuses.push(
            holder.call("PATCH /v2/objects/{sub}/uuids/{room}-a/channels", &[], change).await?.0,
        );
    }
    findings.guess(
        "Joining with join alone, and with all but join",
        json!([200, 403]),
        json!(statuses),
    );

    let reader = under(
        grant().channel(room, Permissions::READ).channel_group(room, Permissions::READ).await?,
    );
    let manager = under(grant().channel_group(room, Permissions::MANAGE).await?);
    let statuses = [
        reader
            .status(
                "GET /v3/history/sub-key/{sub}/message-counts/{room}",
                &[("timetoken", "17000000000000000")],
            )
            .await?,
        reader.status("GET /v1/message-actions/{sub}/channel/{room}", &[]).await?,
        reader.status("GET /v2/presence/sub-key/{sub}/channel/{room}/heartbeat", &[]).await?,
        reader.status(GROUP, &[]).await?,
        manager.status(GROUP, &[]).await?,
    ];
    findings.guess(
        "Counts, actions, heartbeats and a group under read; a group under manage",
        json!([200, 200, 200, 200, 200]),
        json!(statuses),
    );

    let channels = (0..35).map(|index| wire.id(&index.to_string())).chain([room.clone()]);
    let large = grant().chat_member(wire.id("a"), channels).await?;
    let member = under(large.clone());
    let statuses = [
        member
            .status("GET /v2/objects/{sub}/channels/{room}/uuids", &[("include", "uuid")])
            .await?,
        member
            .status("GET /v2/subscribe/{sub}/{room}-pnpres,PUBNUB_INTERNAL_THREAD_{room}_1/0", &[])
            .await?,
    ];
    findings.guess(
        &format!("A member's token of {} bytes, and its patterns", large.as_str().len()),
        json!([200, 200]),
        json!(statuses),
    );

    endings(&admin, wire, findings).await
}

async fn endings(admin: &Chat, wire: &Wire, findings: &mut Findings) -> Outcome {
    let (grant, room) = (|| admin.grant_token(LIFE), &wire.room);
    let under = |token: Token| wire.under(Some(token.as_str()));

    let revoked = grant().channel(room, Permissions::GET).await?;
    let (revocation, holder) = (admin.revoke_token(&revoked).await, under(revoked));
    let bites = async {
        revocation?;
        eventually(async || Ok(holder.status(READ_ROOM, &[]).await? == 403)).await
    };
    findings.step("Revoking, which needs Revoke v3 Token", bites.await);

    let expiring = under(
        grant()
            .channel(wire.id("quiet"), Permissions::READ)
            .channel(room, Permissions::GET)
            .await?,
    );
    let poll =
        expiring.poll("{room}-quiet", &[], &wire.handshake().await?)?.timeout(LIFE + PATIENCE);
    findings.guess(
        "A waiting poll ends when its token does",
        json!(403),
        send(poll).await.map_or(Value::Null, |(status, _)| status.into()),
    );
    let (_, refusal) = expiring.call(READ_ROOM, &[], Value::Null).await?;
    let words = refusal.to_string();
    findings.guess(
        "An expired token is not called Forbidden",
        json!(true),
        json!(words.contains("expired") && !words.contains("Forbidden")),
    );
    Ok(())
}
