//! Threads, and erasing.

use pubnub_chat::{Channel, ErrorKind, Message, Permissions};

use crate::support::{Outcome, Reply, Seen, Stage, in_set_ups, next, soon, texts, until_list};

async fn replies(parent: &Message) -> Outcome<Vec<Message>> {
    Ok(parent.get_thread().await?.ok_or("no thread")?.get_history().await?.into_items())
}

async fn current(room: &Channel, message: &Message) -> Outcome<Message> {
    Ok(room.get_message(message).await?.ok_or("no message")?)
}

async fn the_first_reply_creates_the_thread_and_later_ones_cost_one_request(
    stage: Stage,
) -> Outcome {
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let mut timeline = stage.room.live_messages().await?;
    let parent = current(&room, &stage.room.send_text("Lunch?").await?).await?;
    assert_eq!((parent.has_thread(), parent.get_thread().await?), (false, None));
    tap.take();
    let reply = parent.reply_in_thread("one").await?;
    // Two create it, three follow it, and one tells the author.
    assert_eq!(tap.take().len(), 7);
    parent.reply_in_thread("two").await?;
    assert_eq!(tap.take().len(), 1);

    until_list(&mut timeline, |items| items.first().is_some_and(Message::has_thread)).await;
    assert_eq!(texts(&replies(&parent).await?), ["one", "two"]);
    let thread = parent.get_thread().await?.unwrap();
    assert_eq!(thread.thread_parent(), Some(("room".into(), parent.timetoken())));
    assert!(reply.reply_in_thread("nested").await.unwrap_err().message().contains("one level"));
    Ok(())
}

async fn two_first_replies_at_once_end_in_one_thread(stage: Stage) -> Outcome {
    let parent = stage.room.send_text("Lunch?").await?;
    let [bobs, other_device] = [
        current(&stage.enter("bob").await?.1, &parent).await?,
        current(&stage.enter("alice").await?.1, &parent).await?,
    ];
    tokio::try_join!(
        parent.reply_in_thread("a"),
        bobs.reply_in_thread("b"),
        other_device.reply_in_thread("c")
    )?;
    assert_eq!(replies(&parent).await?.len(), 3);
    assert_eq!(stage.alice.get_channels().await?.total(), Some(2));
    Ok(())
}

async fn a_reply_queued_offline_creates_its_thread_after_a_restart(stage: Stage) -> Outcome {
    let directory = tempfile::tempdir()?;
    let config = stage.config("bob").store(directory.path());
    let (bob, room) = crate::support::enter(config.clone()).await?;
    let parent = room.send_text("Lunch?").await?;
    stage.server.faults_for("bob").go_offline();
    parent.thread()?.queue_text("from the tunnel").await?;
    bob.close().await?;

    let bob = pubnub_chat::Chat::connect(config).await?;
    let queued = bob.outbox().pop().unwrap();
    stage.server.faults().clear();
    soon(queued.sent()).await?;
    let parent = current(&stage.room, &parent).await?;
    assert!(parent.has_thread());
    assert_eq!(texts(&replies(&parent).await?), ["from the tunnel"]);
    Ok(())
}

async fn a_thread_has_timelines_and_typing_and_is_no_conversation(stage: Stage) -> Outcome {
    let parent = stage.room.send_text("Lunch?").await?;
    let thread = parent.thread()?;
    let (mut timeline, mut typing) =
        (thread.live_timeline().await?, thread.on_typing_changed().await?);
    let bobs = current(&stage.enter("bob").await?.1, &parent).await?.thread()?;
    bobs.start_typing().await?;
    assert_eq!(next(&mut typing).await, ["bob"]);
    bobs.send_text("noon").await?;
    until_list(&mut timeline, |items| items.len() == 1).await;
    thread.join().await?;
    assert!(stage.alice.live_conversations().await?.items().is_empty());
    Ok(())
}

async fn deleting_and_restoring_a_parent_takes_its_thread_along(stage: Stage) -> Outcome {
    stage.beyond_member(&["alice"], "room", Permissions::DELETE).await?;
    for replier in ["alice", "bob"] {
        // This snapshot never hears of the thread.
        let parent = stage.room.send_text("Lunch?").await?;
        current(&stage.enter(replier).await?.1, &parent).await?.reply_in_thread("noon").await?;
        let deleted = parent.delete().await?;
        assert_eq!((deleted.has_thread(), deleted.get_thread().await?), (false, None));
        assert!(deleted.reply_in_thread("late").await.unwrap_err().message().contains("deleted"));

        let restored = deleted.restore().await?;
        assert!(restored.has_thread() && current(&stage.room, &parent).await?.has_thread());
        assert_eq!(restored.get_thread().await?.unwrap().status(), None);
        assert_eq!(texts(&replies(&restored).await?), ["noon"]);
    }
    Ok(())
}

async fn a_removed_thread_can_be_begun_again_and_a_refusal_changes_nothing(
    stage: Stage,
) -> Outcome {
    stage.beyond_member(&["alice", "bob"], "room", Permissions::DELETE).await?;
    stage.beyond_member_in_threads(&["alice", "bob"], "room", Permissions::DELETE).await?;
    let parent = stage.room.send_text("Lunch?").await?;
    parent.reply_in_thread("noon").await?;
    let bobs = current(&stage.enter("bob").await?.1, &parent).await?;
    assert_eq!(bobs.remove_thread().await.unwrap_err().status(), Some(400));
    assert!(parent.get_thread().await?.is_some());

    let bare = parent.remove_thread().await?;
    assert_eq!((bare.has_thread(), bare.get_thread().await?), (false, None));
    bare.reply_in_thread("again").await?;
    assert!(current(&stage.room, &parent).await?.has_thread());
    Ok(())
}

async fn a_channel_id_too_long_for_a_thread_is_named(stage: Stage) -> Outcome {
    for (length, fits) in [(51, true), (52, false)] {
        let id = "c".repeat(length);
        stage.beyond_member(&["alice"], &id, Permissions::DELETE).await?;
        let message = stage.create_channel(&id).await?.send_text("hi").await?;
        let error = message.reply_in_thread("no").await.err();
        assert_eq!(error.map(|error| error.kind()), (!fits).then_some(ErrorKind::InvalidInput));
        assert!(message.delete().await?.restore().await.is_ok());
    }
    Ok(())
}

async fn erasing_removes_one_message_and_its_thread_and_shows_at_once(stage: Stage) -> Outcome {
    stage.beyond_member(&["bob"], "room", Permissions::DELETE).await?;
    stage.beyond_member_in_threads(&["bob"], "room", Permissions::DELETE).await?;
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    room.join().await?;
    room.send_text("kept").await?;
    let erased = room.send_text("erased").await?;
    erased.reply_in_thread("reply").await?;
    let (mut timeline, mut list) = (room.live_messages().await?, bob.live_conversations().await?);
    tap.take();
    erased.erase().await?;
    assert_eq!(tap.count(|request| request.method == "DELETE"), 2);
    assert!(tap.count(Seen::is_object_read) >= 1);
    timeline.try_recv();
    assert_eq!(texts(timeline.items()), ["kept"]);
    until_list(&mut list, |rows| rows[0].last_message().is_some_and(|last| last.text() == "kept"))
        .await;
    assert_eq!(texts(stage.room.get_history().await?.items()), ["kept"]);
    assert_eq!(erased.get_thread().await?, None);
    Ok(())
}

async fn a_first_reply_that_fails_half_way_can_be_repeated(stage: Stage) -> Outcome {
    // One 403 would only make a client with a provider try again.
    let refusal = if stage.is_production() { 400 } else { 403 };
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let steps: [fn(&Seen) -> bool; 3] =
        [|_| true, |request| request.path.starts_with("/v1/message-actions/"), Seen::is_publish];
    for step in steps {
        let parent = room.send_text("Lunch?").await?;
        tap.once(0, step, Reply::json(refusal, &serde_json::json!({})));
        assert!(parent.reply_in_thread("refused").await.is_err());
        current(&room, &parent).await?.reply_in_thread("noon").await?;
        assert!(current(&room, &parent).await?.has_thread());
        assert_eq!(texts(&replies(&parent).await?), ["noon"]);
    }
    Ok(())
}

in_set_ups!([long_poll, production]:
    the_first_reply_creates_the_thread_and_later_ones_cost_one_request,
    two_first_replies_at_once_end_in_one_thread,
    a_reply_queued_offline_creates_its_thread_after_a_restart,
    a_thread_has_timelines_and_typing_and_is_no_conversation,
    deleting_and_restoring_a_parent_takes_its_thread_along,
    a_removed_thread_can_be_begun_again_and_a_refusal_changes_nothing,
    a_channel_id_too_long_for_a_thread_is_named,
    erasing_removes_one_message_and_its_thread_and_shows_at_once,
    a_first_reply_that_fails_half_way_can_be_repeated,
);
