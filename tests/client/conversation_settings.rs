//! Starring, archiving, muting and marking conversations.

use std::time::Duration;

use pubnub_chat::{
    Chat, ConversationSummary, ErrorKind, LiveList, LocalServer, MembershipEntry, Permissions,
    PushDevice,
};

use crate::{
    conversations::busy_bob,
    support::{
        FOR_EVER, Outcome, Reply, Seen, Stage, enter, ids, in_set_ups, next_where, soon, until,
        until_list,
    },
};

type List = LiveList<ConversationSummary>;

/// Each row's channel, with a letter for each setting that is on.
pub(crate) fn marks(rows: &[ConversationSummary]) -> Vec<String> {
    let describe = |row: &ConversationSummary| {
        let all = [row.is_starred(), row.is_archived(), row.is_muted(), row.is_marked_unread()];
        let on = all.into_iter().zip([" S", " A", " M", " U"]).filter(|(is_on, _)| *is_on);
        on.fold(row.channel().id().to_string(), |text, (_, letter)| text + letter)
    };
    rows.iter().map(describe).collect()
}

#[track_caller]
pub(crate) fn becomes(list: &mut List, expected: &[&str]) -> impl Future<Output = ()> {
    until_list(list, move |rows| marks(rows) == expected)
}

/// What the list shows with no wait for the service.
fn at_once(list: &mut List) -> Vec<String> {
    while list.try_recv().is_some() {}
    marks(list.items())
}

fn is_about_settings(request: &Seen) -> bool {
    request.path.ends_with(".mute1/channels")
}

async fn own_writes_show_at_once_and_arrange_the_list(stage: Stage) -> Outcome {
    busy_bob(&stage, 3).await?;
    let (bob, _) = stage.enter("bob").await?;
    let mut list = bob.live_conversations().await?;
    let mut all = bob.live_conversations().with_archived().await?;
    until_list(&mut all, |rows| rows.len() == 3 && rows[2].unread_count() == 1).await;
    stage.server.faults_for("bob").lose_events(true);

    bob.channel("c00000").set_starred(true).await?;
    bob.channel("c00001").set_archived(true).await?;
    assert_eq!(at_once(&mut list), ["c00000 S", "c00002"]);
    bob.channel("c00002").set_muted(true).await?;
    bob.channel("c00002").mark_unread().await?;
    assert_eq!(at_once(&mut list), ["c00000 S", "c00002 M U"]);
    assert_eq!(at_once(&mut all), ["c00000 S", "c00002 M U", "c00001 A"]);
    assert_eq!(
        (list.total_unread(), all.total_unread(), list.items()[1].unread_count()),
        (1, 2, 1)
    );

    bob.channel("c00000").set_starred(false).await?;
    bob.channel("c00001").set_archived(false).await?;
    bob.channel("c00002").set_muted(false).await?;
    assert_eq!(at_once(&mut list), ["c00002 U", "c00001", "c00000"]);
    assert_eq!(list.total_unread(), 3);

    // Nor do the events and reads that earlier writes have caused get in the way.
    stage.server.faults().clear();
    for is_on in [true, false].repeat(10) {
        bob.channel("c00000").set_starred(is_on).await?;
        assert_eq!(at_once(&mut list).contains(&"c00000 S".to_owned()), is_on);
    }
    Ok(())
}

async fn two_devices_that_change_different_ones_at_once_keep_all(stage: Stage) -> Outcome {
    busy_bob(&stage, 2).await?;
    let ((phone, _), (laptop, _)) = (stage.enter("bob").await?, stage.enter("bob").await?);
    let mut list = phone.live_conversations().with_archived().await?;
    tokio::try_join!(
        phone.channel("c00000").set_starred(true),
        laptop.channel("c00000").set_muted(true),
        phone.channel("c00001").mark_unread(),
        laptop.channel("c00001").set_archived(true),
    )?;
    let expected = ["c00000 S M", "c00001 A U"];
    becomes(&mut list, &expected).await;
    let (tablet, _) = stage.enter("bob").await?;
    assert_eq!(marks(tablet.live_conversations().with_archived().await?.items()), expected);
    Ok(())
}

in_set_ups!([long_poll, production]:
    they_work_under_referential_integrity.referential_integrity(true),
);

async fn they_work_under_referential_integrity(stage: Stage) -> Outcome {
    stage.enter("bob").await?;
    two_devices_that_change_different_ones_at_once_keep_all(stage).await
}

async fn they_converge_after_an_outage_that_lost_their_events(stage: Stage) -> Outcome {
    busy_bob(&stage, 2).await?;
    let ((laptop, _), (tap, phone, _)) =
        (stage.enter("bob").await?, stage.enter_tapped("bob").await?);
    laptop.channel("c00001").set_muted(true).await?;
    let mut list = phone.live_conversations().await?;
    assert_eq!(marks(list.items()), ["c00001 M", "c00000"]);

    stage.server.faults_for("bob").lose_events(true);
    laptop.channel("c00001").set_muted(false).await?;
    laptop.channel("c00000").set_starred(true).await?;
    tap.script(|_| Reply::With(Reply::response(503, "")));
    let failed = phone.channel("c00000").set_archived(true).await.unwrap_err();
    assert_eq!(failed.kind(), ErrorKind::Service);
    assert_eq!(at_once(&mut list), ["c00001 M", "c00000"]);

    stage.server.faults().clear();
    tap.script(|_| Reply::Forward);
    phone.reconnect();
    becomes(&mut list, &["c00000 S", "c00001"]).await;
    Ok(())
}

async fn reading_ends_a_mark_on_any_device(stage: Stage) -> Outcome {
    let (bob, room) = stage.enter("bob").await?;
    let (mine, first) = (room.join().await?, stage.room.send_text("first").await?);
    mine.set_last_read_message(&first).await?;
    let (laptop, _) = stage.enter("bob").await?;
    let (mut list, mut laptops) =
        (bob.live_conversations().await?, laptop.live_conversations().await?);

    room.mark_unread().await?;
    assert_eq!(at_once(&mut list), ["room U"]);
    becomes(&mut laptops, &["room U"]).await;
    assert_eq!(laptops.total_unread(), 0);
    laptops.items()[0].membership().set_last_read_message(&first).await?;
    assert_eq!(at_once(&mut laptops), ["room"]);
    becomes(&mut list, &["room"]).await;

    room.mark_unread().await?;
    assert_eq!(at_once(&mut list), ["room U"]);
    let (watch, _) = stage.enter("bob").await?;
    let second = stage.room.send_text("second").await?;
    let on_watch = watch.current_user().get_membership("room").await?.unwrap();
    on_watch.set_last_read_message(&second).await?;
    becomes(&mut list, &["room"]).await;

    room.mark_unread().await?;
    assert_eq!(at_once(&mut list), ["room U"]);
    bob.mark_all_messages_as_read().await?;
    assert_eq!(marks(watch.live_conversations().await?.items()), ["room"]);
    Ok(())
}

async fn an_offline_start_has_them_and_reading_there_ends_a_mark_later(stage: Stage) -> Outcome {
    let (_, sent) = busy_bob(&stage, 3).await?;
    let directory = tempfile::tempdir()?;
    let config = stage.config("bob").store(directory.path());
    let (bob, (laptop, _)) = (Chat::connect(config.clone()).await?, stage.enter("bob").await?);
    let mut list = bob.live_conversations().await?;
    laptop.channel("c00000").set_starred(true).await?;
    laptop.channel("c00001").set_archived(true).await?;
    becomes(&mut list, &["c00000 S", "c00002"]).await;
    drop(list);
    bob.channel("c00002").mark_unread().await?;
    bob.close().await?;

    stage.server.faults_for("bob").go_offline();
    let bob = Chat::connect(config.clone()).await?;
    let mut list = bob.live_conversations().await?;
    assert_eq!(marks(list.items()), ["c00000 S", "c00002 U"]);
    list.items()[1].membership().set_last_read_message(&sent[2]).await?;
    assert_eq!(at_once(&mut list), ["c00000 S", "c00002"]);
    bob.close().await?;

    // What the user chose outlives the cache.
    std::fs::remove_file(directory.path().join("cache.db"))?;
    stage.server.faults().clear();
    let mut laptops = laptop.live_conversations().await?;
    becomes(&mut laptops, &["c00000 S", "c00002 U"]).await;
    let _bob = Chat::connect(config).await?;
    becomes(&mut laptops, &["c00000 S", "c00002"]).await;
    Ok(())
}

async fn a_write_takes_one_request_and_the_list_one_more(stage: Stage) -> Outcome {
    let (_, sent) = busy_bob(&stage, 5).await?;
    sent[0].delete().await?;
    let (tap, bob, _) = stage.enter_tapped("bob").await?;
    for _ in 0..2 {
        bob.channel("c00000").set_starred(true).await?;
        assert_eq!(tap.take().len(), 1);
    }
    bob.channel("c00004").set_archived(true).await?;
    tap.take();
    let list = bob.live_conversations().checked_rows(2).await?;
    let exact: Vec<_> = list.items().iter().map(ConversationSummary::is_exact).collect();
    assert_eq!(exact, [true, true, false, false], "the rows that show first are the checked ones");
    assert_eq!(tap.count(is_about_settings), 1);

    tap.take();
    list.items()[1].membership().set_last_read_message(&sent[3]).await?;
    assert_eq!(tap.count(is_about_settings), 0);
    Ok(())
}

#[tokio::test]
async fn the_list_reads_them_beside_history_and_not_after_it() -> Outcome {
    let stage = Stage::new().await?;
    busy_bob(&stage, 3).await?;
    for holds_history in [true, false] {
        let (tap, bob, _) = stage.enter_tapped("bob").await?;
        tap.script(move |request| {
            let is_held =
                if holds_history { request.is_history() } else { is_about_settings(request) };
            if is_held { Reply::Never } else { Reply::Forward }
        });
        let _opening = bob.spawn(bob.live_conversations());
        let is_check = |request: &Seen| request.path.starts_with("/v3/history-with-actions/");
        let checks = if holds_history { 0 } else { 3 };
        until(async || tap.count(is_about_settings) == 1 && tap.count(is_check) == checks).await;
        assert_eq!(tap.count(Seen::is_handshake), 1);
    }
    Ok(())
}

#[tokio::test]
async fn rows_that_another_member_has_planted_cost_muting_no_requests() -> Outcome {
    let stage = Stage::new().await?;
    for batch in ids("junk", 500).chunks(100) {
        let rows = batch.iter().map(MembershipEntry::new);
        stage.admin.set_memberships("PN_PRV.bob.mute1", rows).limit(1).await?;
    }
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    room.set_muted(true).await?;
    assert_eq!(tap.count(is_about_settings), 2);
    Ok(())
}

/// Makes sure of an absence by a push that must come later.
pub(crate) async fn pushed_channels(server: &LocalServer, last: &str) -> Vec<String> {
    let mut channels = Vec::new();
    until(async || {
        channels.extend(server.take_pushes().iter().map(|push| push.channel_id().to_string()));
        channels.iter().any(|channel| channel == last)
    })
    .await;
    channels
}

async fn muting_on_one_device_stops_the_pushes_to_another(stage: Stage) -> Outcome {
    stage.create_channel("other").await?;
    let (alice, room) = enter(stage.config("alice").send_pushes(true)).await?;
    let parent = stage.room.send_text("Lunch?").await?;
    let thread = room.get_message(&parent).await?.unwrap().thread()?;
    let pushes = async || -> Outcome<Vec<String>> {
        for channel in [&room, &thread, &alice.channel("other")] {
            channel.send_text("hi").await?;
        }
        Ok(pushed_channels(&stage.server, "other").await)
    };
    let (device, wanted) = (PushDevice::fcm("phone"), [thread.id().as_str(), "other", "room"]);
    let (phone, _) = stage.enter("bob").await?;
    phone.register_push_channels(&device, wanted).await?;
    let (_laptop, bobs_room) = stage.enter("bob").await?;

    bobs_room.set_muted(true).await?;
    assert_eq!(pushes().await?, ["other"]);
    // An app registers all its channels again at each start.
    phone.register_push_channels(&device, wanted).await?;
    assert_eq!(pushes().await?, ["other"]);
    assert_eq!(phone.get_push_channels(&device).await?, wanted);

    phone.unregister_push_channels(&device, [thread.id()]).await?;
    bobs_room.set_muted(false).await?;
    assert_eq!(pushes().await?, ["room", "other"]);

    phone.sign_out().device(&device).await?;
    stage.enter("carol").await?.0.register_push_channels(&device, ["room", "other"]).await?;
    bobs_room.set_muted(true).await?;
    assert_eq!(pushes().await?, ["room", "other"], "the device is now another user's");
    Ok(())
}

in_set_ups!([long_poll, websocket, production]:
    own_writes_show_at_once_and_arrange_the_list,
    two_devices_that_change_different_ones_at_once_keep_all,
);

in_set_ups!([long_poll, production]:
    they_converge_after_an_outage_that_lost_their_events,
    reading_ends_a_mark_on_any_device,
    an_offline_start_has_them_and_reading_there_ends_a_mark_later,
    a_write_takes_one_request_and_the_list_one_more,
    muting_on_one_device_stops_the_pushes_to_another,
);

#[tokio::test]
async fn a_token_that_knows_nothing_of_settings_or_following_works_as_before() -> Outcome {
    let server = LocalServer::builder().access_manager("secret").start().await?;
    let admin = Chat::connect(server.config("admin").secret_key("secret")).await?;
    admin.create_channel("room").await?.add_members(["bob"]).await?;
    let in_threads = Permissions::READ | Permissions::WRITE | Permissions::UPDATE;
    let token = admin
        .grant_token(FOR_EVER)
        .user("bob", Permissions::GET | Permissions::UPDATE)
        .channel("bob", Permissions::READ)
        .channel("room", Permissions::ALL)
        .prefix(pubnub_chat::Resource::Channel, "PUBNUB_INTERNAL_THREAD_", in_threads)
        .await?;
    let config = server.config("bob").max_reconnect_delay(Duration::from_millis(50));
    let (bob, room) = enter(config.auth_token(token)).await?;

    let list = soon(bob.live_conversations()).await?;
    assert_eq!(marks(list.items()), ["room"]);
    let is_well = |status: &pubnub_chat::Status| {
        status.refused_channels().is_empty() && status.error().is_none() && !status.is_catching_up()
    };
    next_where(&mut bob.on_status(), is_well).await;
    assert_eq!(room.set_starred(true).await.unwrap_err().kind(), ErrorKind::AccessDenied);

    let parent = admin.channel("room").send_text("Lunch?").await?;
    room.get_message(&parent).await?.unwrap().reply_in_thread("At noon").await?;
    let device = PushDevice::fcm("phone");
    bob.register_push_channels(&device, ["room"]).await?;
    bob.unregister_push_channels(&device, ["room"]).await?;
    bob.unregister_all_push_channels(&device).await?;
    assert_eq!(bob.mark_all_messages_as_read().await?.len(), 1);
    Ok(())
}
