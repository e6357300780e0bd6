//! The list of threads, and mentions in threads.

use pubnub_chat::{
    Channel, Chat, ConversationSummary, Link, LiveList, MembershipEntry, Message, Permissions,
};
use serde_json::json;

use crate::support::{Outcome, Seen, Stage, ids, in_set_ups, send_all, settled, until_list};

type List = LiveList<ConversationSummary>;

/// Each row's last text, unread count and flag.
pub(crate) fn replies(rows: &[ConversationSummary]) -> Vec<(&str, usize, bool)> {
    rows.iter()
        .map(|row| {
            let text = row.last_message().map_or("", Message::text);
            (text.split(" [").next().unwrap(), row.unread_count(), row.has_unread_mention())
        })
        .collect()
}

#[track_caller]
pub(crate) fn becomes(
    list: &mut List,
    expected: &[(&str, usize, bool)],
) -> impl Future<Output = ()> {
    until_list(list, move |rows| replies(rows) == expected)
}

#[track_caller]
pub(crate) fn flagged(list: &mut List, is_flagged: bool) -> impl Future<Output = ()> {
    until_list(list, move |rows| {
        rows.iter().any(ConversationSummary::has_unread_mention) == is_flagged
    })
}

pub(crate) async fn mention_bob(thread: &Channel, text: &str) -> Outcome<Message> {
    let mut draft = thread.draft();
    draft.update(format!("{text} @Bob"));
    draft.add_mention(text.len() + 1..text.len() + 5, Link::user("bob"))?;
    Ok(draft.send().await?)
}

/// The thread of `message`, as `chat` sees it.
pub(crate) async fn thread_of(chat: &Chat, message: &Message) -> Outcome<Channel> {
    let parent = chat.channel(message.channel_id()).get_message(message).await?;
    Ok(parent.ok_or("no message")?.thread()?)
}

async fn member_bob(stage: &Stage) -> Outcome<(Chat, Channel)> {
    let (bob, room) = stage.enter("bob").await?;
    room.join().await?;
    Ok((bob, room))
}

async fn it_lists_what_the_user_began_answered_or_was_mentioned_in(stage: Stage) -> Outcome {
    let (bob, room) = member_bob(&stage).await?;
    let mut threads = bob.live_threads().await?;
    let [answered, mentioning, other] = &send_all(&stage.room, &ids("text ", 3)).await?[..] else {
        panic!("not three")
    };
    other.reply_in_thread("not for bob").await?;
    answered.reply_in_thread("before bob").await?;
    thread_of(&bob, answered).await?.send_text("answer").await?;
    becomes(&mut threads, &[("answer", 0, false)]).await;

    let own = room.send_text("Lunch?").await?;
    thread_of(&stage.alice, &own).await?.send_text("noon").await?;
    becomes(&mut threads, &[("noon", 1, false), ("answer", 0, false)]).await;
    mentioning.reply_in_thread("earlier").await?;
    let mention = mention_bob(&mentioning.thread()?, "look").await?;
    becomes(&mut threads, &[("look", 1, true), ("noon", 1, false), ("answer", 0, false)]).await;
    answered.reply_in_thread("thanks").await?;
    threads.items()[0].membership().set_last_read_message(&mention).await?;
    let expected = [("thanks", 1, false), ("look", 0, false), ("noon", 1, false)];
    becomes(&mut threads, &expected).await;
    assert_eq!(threads.items()[2].channel().get_parent_message().await?.unwrap().text(), "Lunch?");
    assert_eq!(room.get_parent_message().await?, None);

    let (laptop, _) = stage.enter("bob").await?;
    assert_eq!(replies(laptop.live_threads().await?.items()), expected);
    assert_eq!(threads.total_unread(), 2);
    laptop.channel("room").set_muted(true).await?;
    until_list(&mut threads, |rows| rows.iter().all(ConversationSummary::is_muted)).await;
    assert_eq!(threads.total_unread(), 0);
    Ok(())
}

async fn a_mention_flags_its_conversation_until_it_is_read_or_deleted(stage: Stage) -> Outcome {
    let (bob, _) = member_bob(&stage).await?;
    let thread = stage.room.send_text("Lunch?").await?.thread()?;
    let mut list = bob.live_conversations().await?;
    let mention = mention_bob(&thread, "you too").await?;
    becomes(&mut list, &[("Lunch?", 1, true)]).await;

    let (laptop, _) = stage.enter("bob").await?;
    laptop.live_threads().await?.items()[0].membership().set_last_read_message(&mention).await?;
    flagged(&mut list, false).await;
    let again = mention_bob(&thread, "again").await?;
    flagged(&mut list, true).await;
    bob.mute_user("alice").await?;
    flagged(&mut list, false).await;
    bob.unmute_user("alice").await?;
    flagged(&mut list, true).await;
    again.delete().await?;
    flagged(&mut list, false).await;
    mention_bob(&thread, "last").await?;
    flagged(&mut list, true).await;
    bob.mark_all_messages_as_read().await?;
    becomes(&mut list, &[("Lunch?", 0, false)]).await;
    Ok(())
}

async fn what_came_while_away_is_found_and_is_there_on_an_offline_start(stage: Stage) -> Outcome {
    let (_, room) = member_bob(&stage).await?;
    let own = room.send_text("Lunch?").await?;
    thread_of(&stage.alice, &own).await?.send_text("noon").await?;
    let thread = stage.room.send_text("Dinner?").await?.thread()?;
    mention_bob(&thread, "you too").await?;
    // Neither the notice nor the reply is on the first page of its channel.
    send_all(&thread, &ids("text ", 30)).await?;
    for _ in 0..30 {
        stage.publish("eve", "bob", &json!({"n": 1})).await?;
    }
    let directory = tempfile::tempdir()?;
    let config = stage.config("bob").store(directory.path());
    let bob = Chat::connect(config.clone()).await?;
    let expected = [("text 00029", 31, true), ("noon", 1, false)];
    let mut threads = bob.live_threads().await?;
    becomes(&mut threads, &expected).await;
    let mut list = bob.live_conversations().await?;
    becomes(&mut list, &[("Dinner?", 1, true)]).await;
    bob.close().await?;

    stage.server.faults_for("bob").go_offline();
    let bob = Chat::connect(config).await?;
    let (mut list, threads) = (bob.live_conversations().await?, bob.live_threads().await?);
    assert_eq!(replies(list.items()), [("Dinner?", 1, true)]);
    assert_eq!(replies(threads.items()), expected);
    let row = &threads.items()[0];
    row.membership().set_last_read_message(row.last_message().unwrap()).await?;
    flagged(&mut list, false).await;
    stage.restore(&bob).await;
    until_list(&mut list, |rows| rows[0].is_exact()).await;
    assert_eq!(replies(list.items()), [("Dinner?", 1, false)]);
    Ok(())
}

async fn a_first_list_opens_whole_and_catches_up_after_an_outage(stage: Stage) -> Outcome {
    let (bob, _) = member_bob(&stage).await?;
    let parents = send_all(&stage.room, &ids("text ", 2)).await?;
    let first = parents[0].thread()?;
    mention_bob(&first, "one").await?;
    let read = mention_bob(&first, "two").await?;
    let mut threads = bob.live_threads().await?;
    assert_eq!(replies(threads.items()), [("two", 2, true)]);
    threads.items()[0].membership().set_last_read_message(&read).await?;
    let mut list = bob.live_conversations().await?;

    stage.cut_off(&bob).await;
    stage.server.faults_for("bob").lose_events(true);
    first.send_text("three").await?;
    mention_bob(&parents[1].thread()?, "four").await?;
    stage.restore(&bob).await;
    becomes(&mut threads, &[("four", 1, true), ("three", 1, false)]).await;
    flagged(&mut list, true).await;
    Ok(())
}

async fn a_forged_notice_follows_and_flags_nothing(stage: Stage) -> Outcome {
    let (bob, _) = member_bob(&stage).await?;
    let [followed, other] = &send_all(&stage.room, &ids("text ", 2)).await?[..] else { panic!() };
    thread_of(&bob, followed).await?.send_text("mine").await?;
    let plain = [other.reply_in_thread("plain").await?, followed.reply_in_thread("plain").await?];
    for reply in &plain {
        let thread = reply.channel_id();
        for at in [reply.timetoken(), 1.into(), u64::MAX.into()] {
            let notice = json!({"type": "mention", "channel": thread, "messageTimetoken": at});
            stage.publish("eve", "bob", &notice).await?;
        }
        stage
            .publish("eve", "bob", &json!({"type": "pubnubChatThread", "channel": thread}))
            .await?;
    }
    for channel in
        [json!("PUBNUB_INTERNAL_THREAD_vault_1"), json!("PUBNUB_INTERNAL_THREAD_a,b_1"), json!(7)]
    {
        stage
            .publish("eve", "bob", &json!({"type": "pubnubChatThread", "channel": channel}))
            .await?;
    }
    let mut threads = bob.live_threads().await?;
    let mut list = bob.live_conversations().await?;
    becomes(&mut threads, &[("plain", 1, false)]).await;
    settled(&bob).await;
    stage.room.send_text("end").await?;
    until_list(&mut list, |rows| {
        assert!(!rows[0].has_unread_mention());
        replies(rows)[0].0 == "end"
    })
    .await;
    assert!(!bob.current_user().is_member_of(plain[0].channel_id()).await?);
    assert_eq!(bob.status().refused_channels().len(), 0);
    Ok(())
}

async fn a_thread_leaves_the_list_with_its_message_or_its_user(stage: Stage) -> Outcome {
    stage.beyond_member(&["alice"], "room", Permissions::DELETE).await?;
    let (bob, room) = member_bob(&stage).await?;
    let parent = stage.room.send_text("Lunch?").await?;
    let thread = parent.thread()?;
    mention_bob(&thread, "you").await?;
    let (mut list, mut threads) = (bob.live_conversations().await?, bob.live_threads().await?);
    becomes(&mut threads, &[("you", 1, true)]).await;
    flagged(&mut list, true).await;

    let deleted = parent.delete().await?;
    becomes(&mut threads, &[]).await;
    flagged(&mut list, false).await;
    deleted.restore().await?;
    becomes(&mut threads, &[("you", 1, true)]).await;
    room.leave().await?;
    becomes(&mut threads, &[]).await;
    room.join().await?;
    becomes(&mut threads, &[("you", 1, true)]).await;

    threads.items()[0].channel().leave().await?;
    becomes(&mut threads, &[]).await;
    assert_eq!(stage.enter("bob").await?.0.live_threads().await?.items(), []);
    mention_bob(&thread, "come back").await?;
    becomes(&mut threads, &[("come back", 1, true)]).await;

    let bobs = thread_of(&bob, &parent).await?;
    bobs.send_text("here").await?;
    stage.enter("bob").await?.0.channel(thread.id()).leave().await?;
    becomes(&mut threads, &[]).await;
    bobs.send_text("and again").await?;
    becomes(&mut threads, &[("and again", 0, false)]).await;
    Ok(())
}

async fn a_later_reply_does_not_call_back_an_author_who_has_left(stage: Stage) -> Outcome {
    let (bob, room) = member_bob(&stage).await?;
    let own = room.send_text("Lunch?").await?;
    // Carol's snapshot has no thread, so her reply announces it once more.
    let carols = thread_of(&stage.enter("carol").await?.0, &own).await?;
    let mut threads = bob.live_threads().await?;
    thread_of(&stage.alice, &own).await?.send_text("noon").await?;
    becomes(&mut threads, &[("noon", 1, false)]).await;
    bob.channel(carols.id()).leave().await?;
    carols.send_text("or one").await?;
    assert_eq!(replies(stage.enter("bob").await?.0.live_threads().await?.items()), []);
    Ok(())
}

async fn released_calls_see_a_thread_only_once_it_is_joined(stage: Stage) -> Outcome {
    let (bob, _) = member_bob(&stage).await?;
    let (me, parent) = (bob.current_user(), stage.room.send_text("Lunch?").await?);
    let mut live = me.live_memberships().follow_channels().await?;
    let thread = thread_of(&bob, &parent).await?;
    thread.send_text("noon").await?;
    parent.reply_in_thread("fine").await?;

    assert_eq!(me.get_memberships().await?.total(), Some(1));
    settled(&bob).await;
    assert!(!thread.is_present("bob").await?);
    assert_eq!(bob.get_unread_messages_counts().await?.len(), 1);
    assert_eq!((live.try_recv(), me.live_memberships().await?.items().len()), (None, 1));
    let followed = me.get_membership(thread.id()).await?.unwrap();
    assert_eq!(followed.get_unread_messages_count().await?, 1);
    assert_eq!(bob.mark_all_messages_as_read().await?.len(), 1);
    assert_eq!(followed.refresh().await?.unwrap().get_unread_messages_count().await?, 0);

    assert_eq!(thread.join().await?.kind(), None);
    until_list(&mut live, |rows| rows.len() == 2).await;
    thread_of(&stage.enter("bob").await?.0, &parent).await?.send_text("again").await?;
    assert_eq!(me.get_memberships().await?.total(), Some(2));
    Ok(())
}

async fn fill_with_followed(stage: &Stage, count: usize) -> Outcome<Vec<String>> {
    let threads: Vec<_> = (1..=count).map(|n| format!("PUBNUB_INTERNAL_THREAD_room_{n}")).collect();
    for batch in threads.chunks(100) {
        let rows = batch.iter().map(|id| MembershipEntry::new(id).kind("pn.followed"));
        stage.admin.set_memberships("bob", rows).limit(1).await?;
    }
    Ok(threads)
}

async fn past_500_the_thread_that_was_read_longest_ago_is_dropped(stage: Stage) -> Outcome {
    let (bob, room) = member_bob(&stage).await?;
    let old = fill_with_followed(&stage, 500).await?;
    let reply = room.send_text("Lunch?").await?.reply_in_thread("noon").await?;
    let me = bob.current_user();
    assert!(me.is_member_of(reply.channel_id()).await? && !me.is_member_of(&old[0]).await?);
    assert_eq!(stage.admin.get_memberships("bob").count(true).await?.total(), Some(501));
    Ok(())
}

#[tokio::test]
async fn followed_threads_do_not_use_up_the_limit_of_the_conversation_list() -> Outcome {
    let stage = Stage::new().await?;
    let (bob, _) = member_bob(&stage).await?;
    fill_with_followed(&stage, 5000).await?;
    assert_eq!(bob.live_conversations().await?.items().len(), 1);
    Ok(())
}

#[tokio::test]
async fn the_conversation_list_subscribes_after_one_page_however_many_are_followed() -> Outcome {
    let stage = Stage::new().await?;
    member_bob(&stage).await?;
    fill_with_followed(&stage, 500).await?;
    let (tap, bob, _) = stage.enter_tapped("bob").await?;
    bob.live_conversations().await.map(drop)?;
    assert_eq!(tap.take().iter().position(Seen::is_handshake), Some(1));
    Ok(())
}

async fn an_edit_that_adds_a_mention_makes_its_user_follow(stage: Stage) -> Outcome {
    let (bob, _) = member_bob(&stage).await?;
    let (mut list, mut threads) = (bob.live_conversations().await?, bob.live_threads().await?);
    let reply = stage.room.send_text("Lunch?").await?.reply_in_thread("ask").await?;
    let mut draft = reply.to_draft();
    draft.update("ask @Bob");
    draft.add_mention(4..8, Link::user("bob"))?;
    reply.edit(&draft).await?;
    becomes(&mut threads, &[("ask", 1, true)]).await;
    flagged(&mut list, true).await;
    Ok(())
}

#[tokio::test]
async fn forty_threads_share_their_requests_and_cost_the_conversation_list_none() -> Outcome {
    let stage = Stage::new().await?;
    let (_, room) = member_bob(&stage).await?;
    for parent in send_all(&room, &ids("text ", 40)).await? {
        parent.reply_in_thread("mine").await?;
    }
    let (tap, bob, _) = stage.enter_tapped("bob").await?;
    let _list = bob.live_conversations().await?;
    assert_eq!(tap.count(|request| request.path.contains("THREAD")), 0);

    let (tap, bob, _) = stage.enter_tapped("bob").await?;
    let threads = bob.live_threads().await?;
    assert_eq!(threads.items().len(), 40);
    let is_check = |request: &Seen| request.path.starts_with("/v3/history-with-actions/");
    let others = tap.count(|request| !request.is_subscribe() && !is_check(request));
    assert!(tap.count(is_check) == 30 && others <= 7, "{others}");

    threads.items()[0].channel().send_text("again").await?;
    assert_eq!(tap.count(|request| request.method == "PATCH"), 0);
    Ok(())
}

in_set_ups!([long_poll, websocket, production]:
    it_lists_what_the_user_began_answered_or_was_mentioned_in,
);

in_set_ups!([long_poll, production]:
    a_mention_flags_its_conversation_until_it_is_read_or_deleted,
    what_came_while_away_is_found_and_is_there_on_an_offline_start,
    a_first_list_opens_whole_and_catches_up_after_an_outage,
    an_edit_that_adds_a_mention_makes_its_user_follow,
    a_forged_notice_follows_and_flags_nothing,
    a_thread_leaves_the_list_with_its_message_or_its_user,
    a_later_reply_does_not_call_back_an_author_who_has_left,
    released_calls_see_a_thread_only_once_it_is_joined,
    past_500_the_thread_that_was_read_longest_ago_is_dropped,
);

#[tokio::test]
async fn a_reply_goes_while_app_context_is_down_and_the_next_one_follows() -> Outcome {
    let stage = Stage::new().await?;
    let question = stage.room.send_text("Lunch?").await?;
    let thread = question.reply_in_thread("one").await?.channel_id().clone();
    let (bob, _) = member_bob(&stage).await?;
    let thread = bob.get_channel(thread).await?.ok_or("no thread")?;
    stage.server.faults_for("bob").fail_requests(pubnub_chat::Route::WriteObjects, 503, 100);
    thread.send_text("two").await?;
    stage.server.faults().clear();
    thread.send_text("three").await?;
    assert_eq!(bob.live_threads().await?.items().len(), 1);
    Ok(())
}
