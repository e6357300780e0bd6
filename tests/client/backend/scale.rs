//! How much one token covers.

use pubnub_chat::Chat;
use serde_json::json;

use super::{Scene, can_read};
use crate::support::{FOR_EVER, Outcome, ids, until_list};

async fn start(scene: &Scene, user: &str, id: serde_json::Value) -> Outcome<String> {
    let request = json!({"op": "start", "id": id, "users": [], "fields": {}, "may_exist": true});
    let reply = scene.ask(user, request).await;
    Ok(reply["ok"]["id"].as_str().ok_or_else(|| reply.to_string())?.to_owned())
}

async fn covers_all_of(chat: &Chat, id: &str) -> Outcome {
    let channel = chat.channel(id);
    let sent = channel.send_text("hello").await?;
    sent.report("test").await?;
    for place in [channel, sent.reply_in_thread("reply").await.map(|_| sent.thread())??] {
        assert!(can_read(chat, &format!("{}-pnpres", place.id())).await);
        place.join().await?;
    }
    Ok(())
}

#[tokio::test]
async fn any_number_of_direct_conversations_take_under_two_kib() -> Outcome {
    let scene = Scene::new().await?;
    let user = "0b9f6c1e-7d3a-4c52-9e0b-5a1f2d3c4b5a";
    let held = scene.holding_a_token(user).await?;
    let mut directs = Vec::new();
    for peer in ids("peer", 70) {
        directs.push(start(&scene, user, json!({"direct_with": peer})).await?);
    }
    // No token names one, so their number makes no difference.
    let token = scene.token(user).await?;
    assert!(token.as_str().len() < 2048, "{}", token.as_str().len());
    for id in directs.iter().step_by(7) {
        covers_all_of(&held, id).await?;
    }
    assert!(!can_read(&scene.holding_a_token("peer00001").await?, &directs[0]).await);
    Ok(())
}

#[tokio::test]
async fn a_token_covers_150_groups_and_past_its_limit_the_rows_say_so() -> Outcome {
    let scene = Scene::new().await?;
    let mut groups = Vec::new();
    for _ in 0..150 {
        groups.push(start(&scene, "bob", json!("private")).await?);
    }
    scene.admin.objects().set_memberships("bob", &groups[..75]).await?;
    scene.admin.objects().set_memberships("bob", &groups[75..]).await?;
    let (bob, _) = scene.enter("bob").await?;
    assert!(bob.live_conversations().await?.items().iter().all(|row| !row.is_refused()));
    for id in [&groups[0], &groups[149], "pub.anything"] {
        covers_all_of(&bob, id).await?;
    }

    for _ in 0..100 {
        let bait = start(&scene, "eve", json!("private")).await?;
        scene
            .ask("eve", json!({"op": "invite", "channel": bait, "users": ["bob"], "remind": false}))
            .await;
    }
    let mut list = scene.enter("bob").await?.0.live_conversations().await?;
    until_list(&mut list, |rows| rows.iter().any(pubnub_chat::ConversationSummary::is_refused))
        .await;
    assert_eq!(list.items().len(), 251);
    assert!(list.items().iter().all(|row| row.membership().is_pending() || !row.is_refused()));
    Ok(())
}

#[tokio::test]
async fn a_server_of_another_design_can_grant_by_prefix() -> Outcome {
    let scene = Scene::new().await?;
    let grant = |prefix| scene.admin.grant_token(FOR_EVER).chat_member_by_prefix("bob", [prefix]);
    let bob = Chat::connect(scene.server.config("bob").auth_token(grant("team.1.").await?)).await?;
    covers_all_of(&bob, "team.1.general").await?;
    assert!(!can_read(&bob, "team.10.general").await && !can_read(&bob, "teamx1.general").await);
    for reserved in ["", "PUBNUB", "PN_PRV.bob"] {
        assert_eq!(grant(reserved).await.unwrap_err().field(), Some("prefix"));
    }
    Ok(())
}
