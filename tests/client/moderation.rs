//! Restrictions, reports and mutes.

use pubnub_chat::{Chat, ConversationSummary, ErrorKind, Message, Permissions};
use serde_json::json;

use crate::support::{
    Outcome, Stage, enter, ids, in_set_ups, next, send_all, settled, texts, until, until_list,
};

async fn restrictions_are_stored_listed_and_announced_across_an_outage(stage: Stage) -> Outcome {
    let (bob, bobs_room) = stage.enter("bob").await?;
    let mut changes = bob.current_user().on_restriction_changed().await?;
    bob.mute_user(stage.owner.user_id()).await?;
    let muted = stage.owners_room.set_restrictions("bob").mute(true).reason("loud").await?;
    assert_eq!(next(&mut changes).await?, muted);
    let banned = stage.owners_room.set_restrictions("newcomer").ban(true).mute(true).await?;
    assert_eq!(stage.owners_room.get_users_restrictions().await?.items(), [muted.clone(), banned]);
    assert_eq!(bobs_room.get_user_restrictions("bob").await?.as_ref(), Some(&muted));
    assert_eq!(bob.current_user().get_channels_restrictions().await?.items(), [muted]);
    assert!(bob.live_conversations().await?.items().is_empty());

    stage.cut_off(&bob).await;
    stage.owners_room.set_restrictions("bob").await?;
    stage.restore(&bob).await;
    let lifted = next(&mut changes).await?;
    assert_eq!(
        (lifted.is_banned(), lifted.is_muted(), lifted.channel_id().as_str()),
        (false, false, "room")
    );
    assert_eq!(stage.owners_room.get_user_restrictions("bob").await?, None);
    Ok(())
}

async fn restricting_needs_the_secret_key(stage: Stage) -> Outcome {
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    assert!(
        room.set_restrictions("eve").ban(true).await.unwrap_err().message().contains("Secret Key")
    );
    assert!(tap.take().is_empty());
    Ok(())
}

async fn reports_reach_the_channels_moderators_also_from_its_threads(stage: Stage) -> Outcome {
    stage
        .also_grant("alice", |token| {
            token.channel("PUBNUB_INTERNAL_MODERATION_room", Permissions::READ)
        })
        .await?;
    let mut reports = stage.room.on_message_reported().await?;
    let (_bob, room) = stage.enter("bob").await?;
    let message = room.send_text("\u{1}".repeat(stage.fitting(5000))).await?;
    let reply = message.reply_in_thread("rude").await?;
    let mut heard = Vec::new();
    for reported in [&message, &reply] {
        reported.report("spam").await?;
        let report = next(&mut reports).await?;
        assert_eq!(
            (report.reason(), report.channel_id(), report.message_timetoken()),
            ("spam", reported.channel_id(), Some(reported.timetoken()))
        );
        heard.push(report);
    }
    assert_eq!((heard[1].text(), heard[1].reported_user_id()), (Some("rude"), reply.author_id()));
    assert_eq!(stage.room.get_message_reports_history().await?.items(), heard);
    Ok(())
}

#[tokio::test]
async fn only_the_moderator_edits_an_auto_moderated_message() -> Outcome {
    let stage = Stage::new().await?;
    let message =
        stage.room.send_text("****").meta(json!({"PUBNUB_INTERNAL_AUTOMODERATED": true})).await?;
    assert_eq!(message.edit_text("darn").await.unwrap_err().kind(), ErrorKind::AccessDenied);
    let (_moderator, room) = stage.enter("PUBNUB_INTERNAL_MODERATOR").await?;
    assert_eq!(room.get_message(&message).await?.unwrap().edit_text("gone").await?.text(), "gone");
    Ok(())
}

async fn a_mute_applies_alike_to_history_lists_previews_and_counts(stage: Stage) -> Outcome {
    let ((bob, room), (_eve, eves_room)) = (stage.enter("bob").await?, stage.enter("eve").await?);
    let mine = room.join().await?;
    stage.room.send_text("hello").await?;
    send_all(&eves_room, &ids("spam ", 5)).await?;
    let (mut timeline, mut list) = (room.live_messages().await?, bob.live_conversations().await?);
    let shows = |rows: &[ConversationSummary], last, unread| {
        rows[0].last_message().map(Message::text) == Some(last) && rows[0].unread_count() == unread
    };

    bob.mute_user("eve").await?;
    until_list(&mut timeline, |items| texts(items) == ["hello"]).await;
    until_list(&mut list, |rows| shows(rows, "hello", 1)).await;
    assert_eq!(texts(room.get_history().await?.items()), ["hello"]);
    assert_eq!(mine.get_unread_messages_count().await?, 1);
    assert_eq!(bob.get_unread_messages_counts().await?[0].count(), 1);

    bob.unmute_user("eve").await?;
    until_list(&mut timeline, |items| items.len() == 6).await;
    until_list(&mut list, |rows| shows(rows, "spam 00004", 6)).await;
    assert_eq!(bob.mute_user("bob").await.unwrap_err().kind(), ErrorKind::InvalidInput);
    Ok(())
}

async fn a_muted_users_events_reach_no_stream(stage: Stage) -> Outcome {
    stage.beyond_member_direct("eve", "bob").await?;
    stage.beyond_member_direct("carol", "bob").await?;
    let (bob, room) = stage.enter("bob").await?;
    bob.mute_user("eve").await?;
    let (mut messages, mut typing, mut receipts, mut invitations) = tokio::try_join!(
        room.on_message_received(),
        room.on_typing_changed(),
        room.on_read_receipt_received(),
        bob.current_user().on_invited()
    )?;
    for user in ["eve", "carol"] {
        let (chat, room) = stage.enter(user).await?;
        let message = room.send_text(user).await?;
        room.start_typing().await?;
        room.join().await?.set_last_read_message(&message).await?;
        chat.create_direct_conversation("bob").await?;
    }
    assert_eq!(next(&mut messages).await?.text(), "carol");
    assert_eq!(next(&mut typing).await, ["carol"]);
    assert_eq!(next(&mut receipts).await?.user_id(), "carol");
    assert_eq!(next(&mut invitations).await?.inviter_id().unwrap(), "carol");
    Ok(())
}

async fn a_synced_list_follows_other_devices_and_holds_offline(stage: Stage) -> Outcome {
    let directory = tempfile::tempdir()?;
    let config = stage.config("bob").sync_muted_users(true);
    let (laptop, _) = enter(config.clone()).await?;
    laptop.mute_user("a").await?;
    let phone = Chat::connect(config.clone().store(directory.path())).await?;
    assert_eq!(phone.muted_users(), ["a"]);
    tokio::try_join!(laptop.mute_user("b"), phone.mute_user("c"), phone.unmute_user("a"))?;
    until(async || [&laptop, &phone].iter().all(|device| device.muted_users() == ["b", "c"])).await;
    phone.close().await?;

    laptop.unmute_user("b").await?;
    stage.server.faults().go_offline();
    let phone = Chat::connect(config.store(directory.path())).await?;
    assert_eq!(phone.muted_users(), ["b", "c"]);
    stage.server.faults().go_online();
    settled(&phone).await;
    assert_eq!(phone.muted_users(), ["c"]);
    Ok(())
}

in_set_ups!([long_poll, production]:
    restrictions_are_stored_listed_and_announced_across_an_outage.secret_key("secret").referential_integrity(true),
    restricting_needs_the_secret_key,
    reports_reach_the_channels_moderators_also_from_its_threads,
    a_mute_applies_alike_to_history_lists_previews_and_counts,
    a_muted_users_events_reach_no_stream,
    a_synced_list_follows_other_devices_and_holds_offline,
);
