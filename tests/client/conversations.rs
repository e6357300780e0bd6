//! The live conversation list.

use futures::future::try_join_all;
use pubnub_chat::{Channel, ConversationSummary, ErrorKind, LiveList, Message, Permissions};
use serde_json::json;

use crate::support::{
    Outcome, Reply, Seen, Stage, ids, in_set_ups, next_where, send_all, settled, soon, until,
    until_list,
};

type List = LiveList<ConversationSummary>;

/// Each row's channel, last text and unread count.
pub(crate) fn shown(rows: &[ConversationSummary]) -> Vec<(&str, &str, usize)> {
    rows.iter()
        .map(|row| {
            (
                row.channel().id().as_str(),
                row.last_message().map_or("", Message::text),
                row.unread_count(),
            )
        })
        .collect()
}

async fn becomes(list: &mut List, expected: &[(&str, &str, usize)]) {
    until_list(list, |rows| {
        shown(rows) == expected && rows.iter().all(ConversationSummary::is_exact)
    })
    .await;
}

/// `count` conversations of bob's, each with one unread message, the last being the newest.
pub(crate) async fn busy_bob(stage: &Stage, count: usize) -> Outcome<(Vec<Channel>, Vec<Message>)> {
    let (channels, mut sent) = (stage.join_many("bob", count).await?, Vec::new());
    for channel in &channels {
        sent.push(channel.send_text("hi").await?);
    }
    Ok((channels, sent))
}

async fn it_follows_messages_reading_and_memberships(stage: Stage) -> Outcome {
    stage.admit_to(["team"]).await?;
    stage.beyond_member(&["alice"], "team", Permissions::UPDATE | Permissions::MANAGE).await?;
    let (bob, bobs_room) = stage.enter("bob").await?;
    let mine = bobs_room.join().await?;
    let first = stage.room.send_text("first").await?;
    let mut list = bob.live_conversations().await?;
    assert_eq!((shown(list.items()), list.is_stale()), (vec![("room", "first", 1)], false));

    let team = stage.alice.create_group_conversation(["bob"]).id("team").await?;
    becomes(&mut list, &[("team", "", 0), ("room", "first", 1)]).await;
    assert!(list.get("team").unwrap().membership().is_pending());
    let second = stage.room.send_text("second").await?;
    becomes(&mut list, &[("room", "second", 2), ("team", "", 0)]).await;
    second.edit_text("edited").await?;
    team.channel().send_text("hello").await?;
    becomes(&mut list, &[("team", "hello", 1), ("room", "edited", 2)]).await;
    assert_eq!(list.total_unread(), 3);
    second.delete().await?;
    becomes(&mut list, &[("team", "hello", 1), ("room", "first", 1)]).await;

    let (_other_device, same_room) = stage.enter("bob").await?;
    same_room.get_member("bob").await?.unwrap().set_last_read_message(&first).await?;
    bobs_room.send_text("mine").await?;
    becomes(&mut list, &[("room", "mine", 0), ("team", "hello", 1)]).await;
    stage.owners_room.update().name("Hall").await?;
    until_list(&mut list, |rows| rows[0].channel().name() == Some("Hall")).await;
    stage.owner.delete_channel("team").await?;
    becomes(&mut list, &[("room", "mine", 0)]).await;
    mine.delete().await?;
    becomes(&mut list, &[]).await;
    Ok(())
}

async fn it_catches_up_on_everything_after_an_outage(stage: Stage) -> Outcome {
    let (channels, sent) = busy_bob(&stage, 4).await?;
    let (bob, _) = stage.enter("bob").await?;
    let mut list = bob.live_conversations().await?;
    stage.cut_off(&bob).await;
    stage.server.faults_for("bob").lose_events(true);
    sent[3].delete().await?;
    sent[2].edit_text("edited").await?;
    stage.admin.remove_members(&channels[1], ["bob"]).await?;
    send_all(&channels[0], &ids("text ", 3)).await?;
    stage.owners_room.add_members(["bob"]).await?;
    stage.restore(&bob).await;
    becomes(
        &mut list,
        &[("room", "", 0), ("c00000", "text 00002", 4), ("c00002", "edited", 1), ("c00003", "", 0)],
    )
    .await;
    Ok(())
}

async fn threads_internal_channels_and_those_with_no_record_are_left_out(stage: Stage) -> Outcome {
    stage.admit_to(["later"]).await?;
    let internal = ["PUBNUB_INTERNAL_THREAD_room_1", "PUBNUB_INTERNAL_MODERATION_room"];
    for id in internal {
        stage.owner.create_channel(id).await?;
    }
    stage.admin.set_memberships("alice", internal.into_iter().chain(["later"])).await?;
    let mut list = stage.alice.live_conversations().await?;
    assert_eq!(list.items(), []);
    stage.admin.set_channel("later").name("Later").await?;
    becomes(&mut list, &[("later", "", 0)]).await;
    Ok(())
}

#[tokio::test]
async fn three_hundred_take_fifty_requests_and_a_hundred_to_recover() -> Outcome {
    let stage = Stage::new().await?;
    let (channels, _) = busy_bob(&stage, 300).await?;
    send_all(&channels[299], &ids("text ", 40)).await?;
    let (tap, bob, _) = stage.enter_tapped("bob").await?;
    let is_batch = |request: &Seen| {
        request.path.starts_with("/v3/history/") && request.query.contains_key("max")
    };
    let is_check = |request: &Seen| request.path.starts_with("/v3/history-with-actions/");
    let mut list = bob.live_conversations().await?;
    assert_eq!((list.items().len(), list.total_unread(), tap.count(is_check)), (300, 340, 30));
    let exact: Vec<_> = list.items().iter().map(ConversationSummary::is_exact).collect();
    assert_eq!(
        (exact[0], &exact[1..30], &exact[30..]),
        (false, &[true; 29][..], &[false; 270][..])
    );
    until(async || tap.count(is_batch) >= 3).await;
    settled(&bob).await;
    let cold = tap.count(|request| request.path != "/time/0");
    tap.take();
    // One is the count of the row that has more unread than a page holds.
    assert!(cold <= 50 + 1, "{cold}");

    channels[298].send_text("new").await?;
    until_list(&mut list, |rows| shown(rows)[0] == ("c00298", "new", 2) && rows[0].is_exact())
        .await;
    assert_eq!(tap.count(|request| !request.is_subscribe()), 0);

    stage.server.faults_for("bob").lose_events(true);
    try_join_all(channels.iter().map(|channel| channel.send_text("lost").into_future())).await?;
    stage.server.faults().clear();
    tap.take();
    bob.reconnect();
    until_list(&mut list, |rows| {
        rows.iter().map(ConversationSummary::unread_count).sum::<usize>() == 641
    })
    .await;
    until(async || tap.count(is_check) >= 60).await;
    let recovery = tap.take().len();
    assert!(recovery <= 100, "{recovery}");
    Ok(())
}

async fn a_lower_row_is_checked_when_it_rises_is_opened_or_is_visible(stage: Stage) -> Outcome {
    let (channels, sent) = busy_bob(&stage, 5).await?;
    for message in &sent[..3] {
        message.delete().await?;
    }
    let (bob, _) = stage.enter("bob").await?;
    let mut list = bob.live_conversations().checked_rows(1).await?;
    let badge = |list: &List, id| list.get(id).map(|row| (row.unread_count(), row.is_exact()));
    assert_eq!(badge(&list, "c00000"), Some((1, false)));

    list.set_visible(["c00000", "unknown"]);
    let _timeline = list.get("c00001").unwrap().channel().live_timeline().await?;
    channels[2].send_text("new").await?;
    for (id, unread) in [("c00000", 0), ("c00001", 0), ("c00002", 1)] {
        while badge(&list, id) != Some((unread, true)) {
            soon(list.next()).await;
        }
    }
    assert_eq!(badge(&list, "c00003"), Some((1, false)));
    Ok(())
}

async fn deleted_text_never_shows_in_a_top_row(stage: Stage) -> Outcome {
    let (bob, room) = stage.enter("bob").await?;
    room.join().await?;
    stage.room.send_text("kept").await?;
    for _ in 0..30 {
        stage.publish("bot", "room", &json!({"n": 1})).await?;
    }
    stage.room.send_text("secret").await?.delete().await?;
    let mut list = bob.live_conversations().await?;
    assert_eq!(shown(list.items()), [("room", "kept", 1)]);

    stage.server.faults_for("bob").lose_events(true);
    stage.room.send_text("new").await?;
    stage.room.send_text("secret").await?.delete().await?;
    stage.server.faults().clear();
    bob.reconnect();
    until_list(&mut list, |rows| {
        assert_ne!(shown(rows)[0].1, "secret");
        shown(rows)[0].1 == "new"
    })
    .await;
    Ok(())
}

async fn peers_are_found_by_their_messages_or_the_member_list_and_followed(
    stage: Stage,
) -> Outcome {
    let users = ids("u", 8);
    for user in &users {
        stage.beyond_member_direct("bob", user).await?;
    }
    stage.also_grant("bob", |token| token.may_notify(ids("u", 8))).await?;
    let (tap, bob, _) = stage.enter_tapped("bob").await?;
    for user in &users {
        stage.admin.set_user(user).name(user.to_uppercase()).await?;
        let direct = bob.create_direct_conversation(user).await?;
        stage.publish("intruder", direct.channel().id().as_str(), &json!("not the peer")).await?;
        if *user >= users[6] {
            stage.publish(user, direct.channel().id().as_str(), &json!("hi")).await?;
        }
    }
    tap.take();
    let mut list = bob.live_conversations().checked_rows(3).await?;
    let names = |rows: &[ConversationSummary]| -> Vec<_> {
        rows.iter().map(|row| Some(row.peer()?.name()?.to_owned())).collect()
    };
    let mut expected: Vec<_> = users.iter().rev().map(|user| Some(user.to_uppercase())).collect();
    assert_eq!(names(list.items())[..3], expected[..3]);
    until_list(&mut list, |rows| names(rows) == expected).await;
    assert_eq!(tap.count(|request| request.path.contains("/channels/") && request.path.ends_with("/uuids")), 6);

    stage.admin.set_user(&users[0]).name("Renamed").await?;
    expected[7] = Some("Renamed".into());
    until_list(&mut list, |rows| names(rows) == expected).await;

    tap.script(|request| {
        let reads_others =
            request.path.ends_with("sub-local/uuids") || request.path.contains("/uuids/u0");
        if reads_others { Reply::json(403, &json!({})) } else { Reply::Forward }
    });
    assert_eq!(
        names(bob.live_conversations().await?.items()),
        expected,
        "the member list has their records too"
    );
    Ok(())
}

async fn a_position_that_another_device_moves_back_stays_where_it_was(stage: Stage) -> Outcome {
    let (bob, room) = stage.enter("bob").await?;
    let mine = room.join().await?;
    let sent = send_all(&stage.room, &ids("text ", 3)).await?;
    let mut list = bob.live_conversations().await?;
    mine.set_last_read_message(&sent[1]).await?;
    let behind = json!({"lastReadMessageTimetoken": sent[0].timetoken()});
    stage
        .admin
        .set_members(
            "room",
            [pubnub_chat::MembershipEntry::new("bob").status("away").custom(behind)],
        )
        .await?;
    until_list(&mut list, |rows| rows[0].membership().status() == Some("away")).await;
    assert_eq!(list.total_unread(), 1);
    Ok(())
}

async fn a_refused_conversation_is_listed_as_inexact_and_mends(stage: Stage) -> Outcome {
    busy_bob(&stage, 2).await?;
    let (bob, _) = stage.enter("bob").await?;
    stage.server.faults().refuse_channel("c00000");
    let mut list = soon(bob.live_conversations()).await?;
    assert_eq!(shown(list.items()), [("c00001", "hi", 1), ("c00000", "", 0)]);
    assert!(!list.items()[1].is_exact() && list.items()[1].is_refused());
    next_where(&mut bob.on_status(), |status| status.refused_channels() == ["c00000"]).await;
    stage.server.faults().clear();
    becomes(&mut list, &[("c00001", "hi", 1), ("c00000", "hi", 1)]).await;
    Ok(())
}

in_set_ups!([long_poll, production]: it_fails_to_open_with_no_network_or_no_history.history(false));

async fn it_fails_to_open_with_no_network_or_no_history(stage: Stage) -> Outcome {
    stage.room.join().await?;
    assert_eq!(soon(stage.alice.live_conversations()).await.unwrap_err().status(), Some(400));
    stage.server.faults().go_offline();
    assert_eq!(
        soon(stage.alice.live_conversations()).await.unwrap_err().kind(),
        ErrorKind::Network
    );
    Ok(())
}

#[tokio::test]
async fn three_thousand_work_and_more_than_five_thousand_are_refused() -> Outcome {
    let stage = Stage::new().await?;
    let channels = stage.join_many("bob", 3000).await?;
    let (tap, bob, _) = stage.enter_tapped("bob").await?;
    let mut list = bob.live_conversations().await?;
    channels[1234].send_text("hi").await?;
    until_list(&mut list, |rows| rows.len() == 3000 && shown(&rows[..1]) == [("c01234", "hi", 1)])
        .await;
    drop(list);

    for batch in ids("more", 2001).chunks(100) {
        stage.admin.set_memberships("bob", batch).limit(1).await?;
    }
    tap.take();
    let error = bob.live_conversations().await.unwrap_err();
    assert_eq!(error.message(), "the list has 5001 rows, and the limit is 5000");
    // A page and a count of the invitations, which a handshake can start again before the list is dropped.
    assert!((2..=4).contains(&tap.count(Seen::is_object_read)));
    Ok(())
}

in_set_ups!([long_poll, websocket, production]:
    it_follows_messages_reading_and_memberships,
    it_catches_up_on_everything_after_an_outage,
);

in_set_ups!([long_poll, production]:
    threads_internal_channels_and_those_with_no_record_are_left_out,
    a_lower_row_is_checked_when_it_rises_is_opened_or_is_visible,
    deleted_text_never_shows_in_a_top_row,
    peers_are_found_by_their_messages_or_the_member_list_and_followed,
    a_position_that_another_device_moves_back_stays_where_it_was,
    a_refused_conversation_is_listed_as_inexact_and_mends,

);

#[tokio::test]
async fn a_burst_that_is_heard_just_after_opening_leaves_the_count_exact() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    room.join().await?;
    let mut list = bob.live_conversations().await?;
    let pages = tap.count(Seen::is_history);
    for text in ids("t", 60) {
        stage.room.send_text(text).await?;
    }
    until(async || tap.count(Seen::is_history) > pages).await;
    settled(&bob).await;
    stage.room.send_text("last").await?;
    until_list(&mut list, |rows| rows[0].last_message().is_some_and(|it| it.text() == "last"))
        .await;
    assert_eq!((list.total_unread(), list.items()[0].is_exact()), (61, true));
    Ok(())
}
