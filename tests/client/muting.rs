//! The routes by which a muted user could reach whoever muted them.

use pubnub_chat::{ChannelId, Chat, ConversationSummary, Message};
use tempfile::tempdir;

use crate::support::{
    Outcome, Seen, Stage, enter, ids, in_set_ups, next, send_all, texts, until_list,
};

fn channels(rows: &[ConversationSummary]) -> Vec<&str> {
    let mut ids: Vec<_> = rows.iter().map(|row| row.channel().id().as_str()).collect();
    ids.sort_unstable();
    ids
}

async fn their_messages_use_up_no_page_online_or_from_the_store(stage: Stage) -> Outcome {
    let directory = tempdir()?;
    let config = stage.config("bob").store(directory.path());
    let ((bob, room), (_eve, eves_room)) =
        (enter(config.clone()).await?, stage.enter("eve").await?);
    room.join().await?;
    room.send_text("mine").await?;
    send_all(&eves_room, &ids("noise ", 30)).await?;
    bob.mute_user("eve").await?;

    assert_eq!(texts(room.get_history().await?.items()), ["mine"]);
    assert_eq!(texts(room.live_messages().await?.items()), ["mine"]);
    let list = bob.live_conversations().await?;
    assert_eq!(list.items()[0].last_message().map(Message::text), Some("mine"));
    assert_eq!(list.total_unread(), 0);
    bob.close().await?;

    stage.server.faults_for("bob").go_offline();
    let bob = Chat::connect(config).await?;
    let room = bob.live_conversations().await?.items()[0].channel().clone();
    let mut timeline = room.live_messages().await?;
    assert_eq!(texts(timeline.items()), ["mine"]);
    bob.unmute_user("eve").await?;
    until_list(&mut timeline, |rows| rows.len() == 31).await;
    Ok(())
}

async fn their_messages_crowd_nothing_out_of_an_open_view(stage: Stage) -> Outcome {
    let (_eve, eves_room) = stage.enter("eve").await?;
    stage.room.join().await?;
    let mine = stage.room.send_text("mine").await?;
    stage.alice.mute_user("eve").await?;
    let mut timeline = stage.room.live_messages().limit(5).capacity(5).await?;
    let mut list = stage.alice.live_conversations().await?;
    let noise = ids("noise ", 140);
    send_all(&eves_room, &noise).await?;
    stage.add_raw_action("bob", &mine, "reactions", "👍").await?;

    until_list(&mut timeline, |rows| texts(rows) == ["mine"] && !rows[0].reactions().is_empty())
        .await;
    until_list(&mut list, |rows| {
        assert_eq!(rows[0].unread_count(), 0);
        !rows[0].last_message().unwrap().reactions().is_empty()
    })
    .await;

    stage.alice.unmute_user("eve").await?;
    until_list(&mut timeline, |rows| texts(rows) == noise[135..]).await;
    until_list(&mut list, |rows| rows[0].unread_count() >= 140).await;
    Ok(())
}

async fn their_edit_of_another_users_message_is_not_shown(stage: Stage) -> Outcome {
    stage.room.join().await?;
    let mine = stage.room.send_text("mine").await?;
    stage.alice.mute_user("eve").await?;
    let (mut timeline, mut states) = (stage.room.live_messages().await?, mine.on_updated());
    let mut list = stage.alice.live_conversations().await?;
    stage.add_raw_action("eve", &mine, "edited", &stage.sealed("an insult")).await?;
    stage.add_raw_action("bob", &mine, "reactions", "👍").await?;

    let is_liked = |message: &Message| {
        assert_eq!(message.text(), "mine");
        !message.reactions().is_empty()
    };
    assert!(is_liked(&next(&mut states).await));
    assert!(is_liked(&stage.room.get_history().await?.items()[0]));
    until_list(&mut timeline, |rows| is_liked(&rows[0])).await;
    until_list(&mut list, |rows| is_liked(rows[0].last_message().unwrap())).await;

    stage.alice.unmute_user("eve").await?;
    assert_eq!(next(&mut states).await.text(), "an insult");
    until_list(&mut timeline, |rows| texts(rows) == ["an insult"]).await;
    until_list(&mut list, |rows| rows[0].last_message().unwrap().text() == "an insult").await;
    Ok(())
}

async fn their_invitations_are_not_listed(stage: Stage) -> Outcome {
    for id in ["early", "late", "friendly"] {
        stage.create_channel(id).await?;
    }
    stage.beyond_member_direct("eve", "bob").await?;
    let directory = tempdir()?;
    let config = stage.config("bob").store(directory.path());
    let (bob, eve) = (Chat::connect(config.clone()).await?, stage.enter("eve").await?.0);
    bob.mute_user("eve").await?;
    eve.get_channel("early").await?.ok_or("no channel")?.invite("bob").await?;
    eve.create_direct_conversation("bob").await?;

    let mut list = bob.live_conversations().await?;
    assert!(list.items().is_empty());
    eve.get_channel("late").await?.ok_or("no channel")?.invite("bob").await?;
    stage.alice.get_channel("friendly").await?.ok_or("no channel")?.invite("bob").await?;
    until_list(&mut list, |rows| !rows.is_empty()).await;
    assert_eq!(channels(list.items()), ["friendly"]);
    until_list(&mut list, |rows| rows[0].is_exact()).await;
    bob.close().await?;

    stage.server.faults_for("bob").go_offline();
    let bob = Chat::connect(config).await?;
    let mut list = bob.live_conversations().await?;
    assert_eq!(channels(list.items()), ["friendly"]);
    bob.unmute_user("eve").await?;
    let direct = ChannelId::direct("bob", "eve");
    until_list(&mut list, |rows| channels(rows) == [direct.as_str(), "early", "friendly", "late"])
        .await;
    Ok(())
}

async fn they_cannot_hide_the_invitation_of_someone_else(stage: Stage) -> Outcome {
    let (tap, bob, _) = stage.enter_tapped("bob").await?;
    stage.room.invite("bob").await?;
    stage.enter("eve").await?.1.invite_multiple(["bob"]).await?;
    let mut list = bob.live_conversations().await?;
    let reads_inbox = |request: &Seen| request.is_history() && request.path.ends_with("/bob");
    assert_eq!(tap.count(reads_inbox), 0, "nobody is muted");

    bob.mute_user("eve").await?;
    assert_eq!(channels(bob.live_conversations().await?.items()), ["room"]);
    bob.mute_user("alice").await?;
    until_list(&mut list, <[_]>::is_empty).await;
    Ok(())
}

in_set_ups!([long_poll, production]:
    their_messages_use_up_no_page_online_or_from_the_store,
    their_messages_crowd_nothing_out_of_an_open_view,
    their_edit_of_another_users_message_is_not_shown,
    their_invitations_are_not_listed,
    they_cannot_hide_the_invitation_of_someone_else,
);
