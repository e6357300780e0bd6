//! Whatever another user sends costs no more than the thing that they sent.

use futures::future::try_join_all;
use pubnub_chat::{
    Attachment, ChannelId, Chat, ErrorKind, MembershipEntry, Permissions, SendState,
};
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::support::{
    Outcome, Reply, Seen, Stage, Tap, enter, ids, in_set_ups, next, send_all, settled, soon, texts,
    until, until_list,
};

fn nested(depth: usize) -> String {
    "[".repeat(depth) + &"]".repeat(depth)
}

async fn flood(stage: &Stage, events: usize) -> Outcome {
    let event = json!({"type": "noise"});
    for _ in 0..events / 20 {
        try_join_all((0..20).map(|_| stage.publish("eve", "room", &event))).await?;
    }
    Ok(())
}

async fn a_message_buried_in_reactions_makes_only_its_row_inexact(stage: Stage) -> Outcome {
    stage.create_channel("trap").await?;
    stage.room.join().await?;
    let (eve, room) = stage.enter("eve").await?;
    let trap = eve.get_channel("trap").await?.ok_or("no trap")?;
    room.send_text("fine").await?;
    trap.invite("alice").await?;
    let bait = trap.send_text("bait").await?;
    for n in 0..560 {
        let value = format!("{n}{}", "x".repeat(31_000));
        stage.add_raw_action("eve", &bait, "reactions", &value).await?;
    }

    let list = stage.alice.live_conversations().await?;
    let exact: Vec<_> =
        list.items().iter().map(|row| (row.channel().id().as_str(), row.is_exact())).collect();
    assert_eq!(exact, [("trap", false), ("room", true)]);
    settled(&stage.alice).await;
    assert!(stage.alice.status().error().is_none());
    assert_eq!(stage.alice.get_unread_messages_counts().await?.len(), 2);
    Ok(())
}

async fn a_key_that_a_parser_would_choke_on_costs_nothing(stage: Stage) -> Outcome {
    stage.room.join().await?;
    let mut messages = stage.room.on_message_received().await?;
    let odd = [r#"{"$serde_json::private::RawValue":1}"#, &nested(126), &nested(5000), "1e999"];
    for extra in odd {
        let payload = format!(r#"{{"type":"text","text":"odd","x":{extra}}}"#);
        stage.publish_raw("eve", "room", &payload, Some(r#"{"m":"\ud83d"}"#)).await?;
        assert_eq!(next(&mut messages).await?.text(), "odd");
    }
    assert_eq!(texts(stage.room.get_history().await?.items()), ["odd"; 4]);
    assert_eq!(stage.alice.live_conversations().await?.total_unread(), 4);
    Ok(())
}

async fn a_deep_text_leaves_the_cache_and_the_mutes_whole(stage: Stage) -> Outcome {
    let directory = tempdir()?;
    let config = stage.config("bob").store(directory.path());
    let (bob, room) = enter(config.clone()).await?;
    room.join().await?;
    bob.mute_user("carol").await?;
    let payload = format!(r#"{{"type":"text","text":"deep","x":{}}}"#, nested(126));
    stage.publish_raw("eve", "room", &payload, None).await?;
    drop((bob.live_conversations().await?, room.live_messages().await?));
    bob.close().await?;

    stage.server.faults_for("bob").go_offline();
    for _ in 0..2 {
        let bob = Chat::connect(config.clone()).await?;
        let list = bob.live_conversations().await?;
        let row = list.get("room").ok_or("not cached")?;
        assert_eq!(row.last_message().ok_or("no message")?.text(), "deep");
        assert_eq!(texts(row.channel().live_messages().await?.items()), ["deep"]);
        assert_eq!(bob.muted_users(), ["carol"]);
        bob.close().await?;
    }
    Ok(())
}

async fn meta_that_could_not_be_read_back_is_refused_when_queued(stage: Stage) -> Outcome {
    let directory = tempdir()?;
    let config = stage.config("bob").store(directory.path());
    let (bob, room) = enter(config.clone()).await?;
    stage.server.faults_for("bob").go_offline();
    room.queue_text("first").await?;
    let deep = (0..130).fold(json!(1), |inner, _| json!({ "a": inner }));
    let error = room.queue_text("second").meta(deep).await.unwrap_err();
    assert_eq!((error.kind(), error.field()), (ErrorKind::InvalidInput, Some("meta")));
    bob.close().await?;

    stage.server.faults_for("bob").go_online();
    let mut messages = stage.room.on_message_received().await?;
    let _bob = Chat::connect(config).await?;
    assert_eq!(next(&mut messages).await?.text(), "first");
    Ok(())
}

async fn two_texts_with_one_send_id_are_both_shown(stage: Stage) -> Outcome {
    let mine = stage.room.join().await?;
    let mut live = stage.room.live_messages().await?;
    let mut messages = stage.room.on_message_received().await?;
    let all = ids("text ", 27);
    for (at, text) in all.iter().enumerate() {
        let meta = (at % 26 == 0).then_some(r#"{"pubnubChatSendId":"x"}"#);
        let payload = json!({"type": "text", "text": text}).to_string();
        stage.publish_raw("eve", "room", &payload, meta).await?;
        assert_eq!(next(&mut messages).await?.text(), text);
    }
    until_list(&mut live, |rows| texts(rows) == all).await;
    assert_eq!(texts(stage.room.get_history().limit(30).await?.items()), all);
    assert_eq!(mine.get_unread_messages_count().await?, 27);
    Ok(())
}

async fn two_forwards_that_copy_the_originals_id_are_both_shown(stage: Stage) -> Outcome {
    let meta = r#"{"pubnubChatSendId":"x","originalPublisher":"bob","originalChannelId":"a"}"#;
    for _ in 0..2 {
        stage.publish_raw("eve", "room", r#"{"type":"text","text":"again"}"#, Some(meta)).await?;
    }
    assert_eq!(texts(stage.room.live_messages().await?.items()), ["again"; 2]);
    Ok(())
}

async fn a_third_member_is_never_taken_for_the_peer(stage: Stage) -> Outcome {
    stage.beyond_member_direct("alice", "carol").await?;
    let id = ChannelId::direct("alice", "carol");
    let (_carol, (bob, _)) = (stage.enter("carol").await?, stage.enter("bob").await?);
    stage.alice.create_direct_conversation("carol").await?;
    let direct = bob.get_channel(&id).await?.ok_or("no channel")?;
    direct.join().await?;
    direct.send_text("It is me, Carol").await?;

    let list = stage.alice.live_conversations().await?;
    assert_eq!(list.items()[0].peer().ok_or("no peer")?.id(), "carol");
    assert!(bob.live_conversations().await?.items()[0].peer().is_none());
    Ok(())
}

async fn messages_outlast_a_flood_of_events_and_a_reconnection(stage: Stage) -> Outcome {
    stage.room.join().await?;
    let all = ids("text ", 3);
    let sent = send_all(&stage.room, &all).await?;
    let mut timeline = stage.room.live_messages().await?;
    let mut list = stage.alice.live_conversations().await?;
    stage.cut_off(&stage.alice).await;
    stage.publish("bob", "room", &json!({"type": "text", "text": "missed"})).await?;
    stage.add_raw_action("bob", &sent[0], "reactions", "👍").await?;
    flood(&stage, 2400).await?;
    stage.restore(&stage.alice).await;

    until_list(&mut timeline, |rows| {
        assert_eq!(texts(&rows[..3]), all);
        rows.len() == 4 && !rows[0].reactions().is_empty()
    })
    .await;
    until_list(&mut list, |rows| {
        rows[0].last_message().is_some_and(|last| last.text() == "missed")
    })
    .await;
    Ok(())
}

async fn erasing_a_forward_leaves_a_file_that_it_only_listed(stage: Stage) -> Outcome {
    let other = stage.create_channel("other").await?;
    stage.beyond_member(&["alice"], "other", Permissions::DELETE).await?;
    let shared =
        other.send_text("mine").attach(Attachment::bytes("a.txt", b"kept".to_vec())).await?;
    let file = &shared.files()[0];
    let listed = json!({"id": file.id(), "name": file.name(), "url": "", "type": "text/plain"});
    let payload = json!({"type": "text", "text": "look", "files": [listed]}).to_string();
    stage.publish_raw("eve", "room", &payload, Some(r#"{"originalChannelId":null}"#)).await?;

    let bait = stage.room.get_history().await?.into_items().remove(0);
    bait.forward("other").await?.erase().await?;
    assert_eq!(file.download().await?, b"kept");
    Ok(())
}

async fn actions_on_messages_that_do_not_exist_are_not_read_one_by_one(stage: Stage) -> Outcome {
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let erased = stage.owners_room.send_text("gone").await?;
    erased.erase().await?;
    let mut timeline = room.live_messages().await?;
    tap.take();
    let started = std::time::Instant::now();
    for n in 0..100 {
        stage.add_raw_action("eve", &erased, "reactions", &n.to_string()).await?;
    }
    stage.room.send_text("after").await?;
    until_list(&mut timeline, |rows| texts(rows).ends_with(&["after"])).await;
    let allowed = 3 + 2 * usize::try_from(started.elapsed().as_secs())?;
    assert!(tap.count(Seen::is_history) <= allowed, "{}", tap.count(Seen::is_history));
    Ok(())
}

async fn a_text_whose_answer_was_lost_is_found_behind_any_number_of_others(
    stage: Stage,
) -> Outcome {
    let (tap, directory) = (Tap::before(&stage.server).await?, tempdir()?);
    let config = stage.config("bob").origin(tap.url()).store(directory.path()).refill_limit(10);
    let (bob, room) = enter(config.clone()).await?;
    tap.lose_answers_to_publishes_and_fail_the_rest();
    let queued = room.queue_text("once").await?;
    until(async || queued.state() == SendState::Unconfirmed).await;
    bob.close().await?;
    send_all(&stage.room, &ids("later ", 150)).await?;

    tap.take();
    tap.script(|_| Reply::Forward);
    let bob = Chat::connect(config).await?;
    until(async || bob.outbox().is_empty()).await;
    assert_eq!(tap.count(Seen::is_publish), 0);
    Ok(())
}

async fn a_deleted_text_is_not_published_again(stage: Stage) -> Outcome {
    stage.create_channel("other").await?;
    let before = stage.room.send_text("regretted").await?;
    let deleted = before.delete().await?;
    for snapshot in [before, deleted] {
        let reply = stage.room.send_text("about that").quote(&snapshot).await?;
        let stored = reply.refresh().await?.ok_or("not stored")?;
        assert_eq!(stored.quote().ok_or("no quote")?.text(), "");
        assert_eq!(snapshot.forward("other").await.unwrap_err().field(), Some("message"));
    }
    Ok(())
}

async fn an_inviter_cannot_mark_the_future_as_read(stage: Stage) -> Outcome {
    let far = json!({"lastReadMessageTimetoken": "99999999999999999"});
    stage
        .admin
        .set_members("room", [MembershipEntry::new("alice").status("pending").custom(far)])
        .await?;
    stage.publish("bob", "room", &json!({"type": "text", "text": "news"})).await?;
    assert_eq!(stage.alice.live_conversations().await?.total_unread(), 1);
    Ok(())
}

async fn clear_meta_adds_no_link_to_a_decrypted_text(stage: Stage) -> Outcome {
    let links: Value =
        json!({"textLinks": [{"startIndex": 0, "endIndex": 4, "link": "https://a.b"}]});
    let payload = r#"{"type":"text","text":"bank"}"#;
    stage.publish_raw("eve", "room", payload, Some(&links.to_string())).await?;
    let elements = soon(stage.room.get_history()).await?.items()[0].elements();
    assert_eq!(elements[0].link().is_none(), stage.is_production(), "{elements:?}");
    Ok(())
}

in_set_ups!([long_poll, production]:
    a_message_buried_in_reactions_makes_only_its_row_inexact,
    a_key_that_a_parser_would_choke_on_costs_nothing,
    a_deep_text_leaves_the_cache_and_the_mutes_whole,
    meta_that_could_not_be_read_back_is_refused_when_queued,
    two_texts_with_one_send_id_are_both_shown,
    two_forwards_that_copy_the_originals_id_are_both_shown,
    a_third_member_is_never_taken_for_the_peer,
    messages_outlast_a_flood_of_events_and_a_reconnection,
    erasing_a_forward_leaves_a_file_that_it_only_listed,
    actions_on_messages_that_do_not_exist_are_not_read_one_by_one,
    a_text_whose_answer_was_lost_is_found_behind_any_number_of_others,
    a_deleted_text_is_not_published_again,
    an_inviter_cannot_mark_the_future_as_read,
    clear_meta_adds_no_link_to_a_decrypted_text,
);

#[tokio::test]
async fn invitations_beyond_the_limit_are_left_out_and_the_list_opens() -> Outcome {
    let stage = Stage::new().await?;
    stage.room.join().await?;
    for batch in ids("bait", 5001).chunks(100) {
        let rows = batch.iter().map(|id| MembershipEntry::new(id).status("pending"));
        stage.admin.set_memberships("alice", rows).limit(1).await?;
    }
    assert!(stage.alice.live_conversations().await?.get("room").is_some());
    Ok(())
}
