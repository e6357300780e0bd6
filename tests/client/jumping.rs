//! Timelines that open in the past, and scroll both ways.

use std::time::{Duration, SystemTime};

use pubnub_chat::{Chat, ErrorKind, LiveList, Message, TimelineItem, Timetoken};
use serde_json::json;

use crate::support::{
    Outcome, Reply, Seen, SetUp, Stage, StoppedClock, ids, in_set_ups, row_texts, send_all,
    settled, texts, until_list,
};

in_set_ups!([long_poll, production]:
    an_old_window_follows_edits_and_joins_the_present,
    scrolling_either_way_keeps_to_the_capacity,
    it_opens_where_a_message_was_or_at_any_time,
    from_unread_opens_at_the_first_unread,
    from_unread_looks_past_own_messages,
    floods_neither_hide_the_place_nor_use_up_a_page,
    history_pages_go_forwards,
    a_quote_shows_that_its_original_is_deleted,
);

async fn to_the_present(timeline: &mut LiveList<TimelineItem>, page: usize) -> Outcome {
    while timeline.load_newer(page).await? {}
    timeline.try_recv();
    Ok(())
}

#[tokio::test]
async fn a_quote_of_the_tenth_of_1200_opens_there_in_few_requests() -> Outcome {
    let stage = Stage::new().await?;
    let all = ids("t", 1200);
    let sent = send_all(&stage.room, &all).await?;
    let reply = stage.room.send_text("Remember?").quote(&sent[9]).await?;
    let (tap, bob, room) = stage.enter_tapped("bob").await?;

    let clock = StoppedClock::new();
    let opening = room.live_timeline().around(reply.quote().ok_or("no quote")?);
    let mut timeline = clock.open(&bob, opening).await?;
    assert_eq!(row_texts(timeline.items()), all[..22]);
    assert_eq!((timeline.has_older(), timeline.has_newer()), (false, true));
    assert_eq!((tap.count(Seen::is_history), tap.count(Seen::is_forward_search)), (3, 1));
    assert!(tap.take().len() <= 8);

    assert!(timeline.load_newer(25).await?);
    timeline.try_recv();
    assert_eq!(row_texts(timeline.items()), all[..47]);
    assert_eq!(tap.count(|request| !request.is_subscribe()), 2);
    Ok(())
}

async fn an_old_window_follows_edits_and_joins_the_present(stage: Stage) -> Outcome {
    let all = ids("t", 40);
    let sent = send_all(&stage.room, &all).await?;
    let (bob, room) = stage.enter("bob").await?;
    let mut timeline = room.live_timeline().around(&sent[10]).limit(5).await?;
    assert_eq!(row_texts(timeline.items()), all[8..13]);

    stage.room.send_text("new").await?;
    sent[39].toggle_reaction("👀").await?;
    sent[9].edit_text("edited").await?;
    until_list(&mut timeline, |rows| rows[1].text() == "edited").await;
    stage.cut_off(&bob).await;
    sent[12].toggle_reaction("👍").await?;
    let queued = room.queue_text("mine").await?;
    timeline.try_recv();
    assert_eq!(timeline.items().len(), 5, "neither belongs in this window");
    stage.restore(&bob).await;
    queued.sent().await?;
    until_list(&mut timeline, |rows| {
        rows[4].message().is_some_and(|it| !it.reactions().is_empty())
    })
    .await;

    to_the_present(&mut timeline, 7).await?;
    assert!(!timeline.has_newer());
    assert_eq!(row_texts(timeline.items())[2..32], all[10..]);
    assert_eq!(timeline.items()[31].message().ok_or("unsent")?.reactions().len(), 1);
    stage.room.send_text("live").await?;
    until_list(&mut timeline, |rows| row_texts(&rows[32..]) == ["new", "mine", "live"]).await;
    Ok(())
}

#[tokio::test]
async fn what_history_has_yet_to_store_leaves_no_hole_at_the_join() -> Outcome {
    let stage = Stage::new().await?;
    let sent = send_all(&stage.room, &ids("t", 4)).await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let mut timeline = room.live_timeline().around(&sent[2]).limit(1).await?;
    timeline.load_newer(25).await?;
    let mut old = room.live_timeline().around(&sent[2]).limit(1).await?;
    stage.room.send_text("late").await?;
    until_list(&mut timeline, |rows| rows.len() == 3).await;

    let stored = sent[3].timetoken().as_u64();
    let page = json!([[{"message": 0, "timetoken": stored}], stored, stored]);
    tap.script(
        move |request| {
            if request.is_forward_search() { Reply::json(200, &page) } else { Reply::Forward }
        },
    );
    assert!(!old.load_newer(25).await?);
    old.try_recv();
    assert_eq!(row_texts(old.items()), ["t00002", "t00003", "late"]);
    Ok(())
}

async fn scrolling_either_way_keeps_to_the_capacity(stage: Stage) -> Outcome {
    let all = ids("t", 60);
    send_all(&stage.room, &all).await?;
    let opening = stage.room.live_timeline().around(SystemTime::now() + Duration::from_mins(1));
    let mut timeline = opening.limit(10).capacity(15).await?;
    assert_eq!(
        (row_texts(timeline.items()), timeline.has_newer()),
        (all[50..].iter().map(String::as_str).collect(), false)
    );

    for _ in 0..2 {
        while timeline.load_older(10).await? {
            timeline.try_recv();
            assert_eq!(timeline.items().len(), 15);
        }
        timeline.try_recv();
        assert_eq!(row_texts(timeline.items()), all[..15]);
        assert!(timeline.has_newer());
        to_the_present(&mut timeline, 1000).await?;
        assert_eq!(row_texts(timeline.items()), all[45..]);
    }
    assert_eq!(timeline.load_newer(0).await.unwrap_err().kind(), ErrorKind::InvalidInput);
    Ok(())
}

async fn it_opens_where_a_message_was_or_at_any_time(stage: Stage) -> Outcome {
    let all = ids("t", 12);
    let sent = send_all(&stage.owners_room, &all).await?;
    sent[5].erase().await?;
    let open = |at: Timetoken| stage.room.live_timeline().around(at).limit(4);
    assert_eq!(
        row_texts(open(sent[5].timetoken()).await?.items()),
        ["t00003", "t00004", "t00006", "t00007"]
    );
    assert_eq!(row_texts(open(0.into()).await?.items()), all[..2]);
    assert_eq!(row_texts(open(u64::MAX.into()).await?.items()), all[8..]);
    Ok(())
}

async fn from_unread_opens_at_the_first_unread(stage: Stage) -> Outcome {
    let (_bob, room) = stage.enter("bob").await?;
    let mine = room.join().await?;
    let all = ids("t", 40);
    let sent = send_all(&stage.room, &all).await?;
    let mine = mine.set_last_read_message(&sent[9]).await?;
    let timeline = room.live_timeline().from_unread().limit(6).await?;
    assert_eq!(row_texts(timeline.items()), all[7..13]);

    mine.set_last_read_message(&sent[39]).await?;
    let (_carol, visited) = stage.enter("carol").await?;
    for room in [room, visited] {
        let timeline = room.live_timeline().from_unread().limit(6).await?;
        assert_eq!(row_texts(timeline.items()), all[34..]);
        assert!(!timeline.has_newer());
    }
    Ok(())
}

async fn from_unread_looks_past_own_messages(stage: Stage) -> Outcome {
    let (_bob, room) = stage.enter("bob").await?;
    room.join().await?;
    send_all(&room, &ids("mine", 20)).await?;
    send_all(&stage.room, &ids("t", 10)).await?;
    let mut timeline = room.live_timeline().from_unread().limit(4).detailed().await?;
    until_list(&mut timeline, |rows| {
        rows.iter().any(|row| row.is_first_unread() && row.text() == "t00000")
    })
    .await;
    assert!(timeline.has_newer());
    Ok(())
}

async fn floods_neither_hide_the_place_nor_use_up_a_page(stage: Stage) -> Outcome {
    let first = stage.room.send_text("first").await?;
    for n in 0..60 {
        stage.publish("eve", "room", &json!({"noise": n})).await?;
        stage.publish("eve", "room", &json!({"type": "text", "text": "spam"})).await?;
    }
    send_all(&stage.room, &ids("t", 5)).await?;
    let (bob, room) = stage.enter("bob").await?;
    bob.mute_user("eve").await?;
    let mut timeline = room.live_timeline().around(&first).limit(4).await?;
    assert_eq!(row_texts(timeline.items()), ["first", "t00000", "t00001"]);
    assert!(timeline.load_newer(2).await?);
    timeline.try_recv();
    assert_eq!(timeline.items().len(), 5);
    Ok(())
}

async fn history_pages_go_forwards(stage: Stage) -> Outcome {
    let all = ids("t", 130);
    let sent = send_all(&stage.room, &all).await?;
    sent[1].edit_text("t00001").await?;
    let from_oldest = || stage.room.get_history().from_oldest();
    let page = from_oldest().limit(3).await?;
    assert_eq!(texts(page.items()), all[..3]);
    assert!(page.items()[1].is_edited() && page.older().is_none());

    let page = from_oldest().limit(100).after(page.newer().ok_or("no more")?).await?;
    assert_eq!(texts(page.items()), all[3..103]);
    let last = from_oldest().limit(27).after(page.newer().ok_or("no more")?).await?;
    assert_eq!((last.items().len(), last.newer()), (27, None));

    let between: Vec<Message> =
        from_oldest().after(&sent[4]).before(&sent[70]).stream().into_vec().await?;
    assert_eq!(texts(&between), all[5..70]);
    Ok(())
}

async fn a_quote_shows_that_its_original_is_deleted(stage: Stage) -> Outcome {
    let far = stage.owners_room.send_text("far").await?;
    let near = stage.owners_room.send_text("near").await?;
    let erased = stage.owners_room.send_text("erased").await?;
    for original in [&far, &near, &erased] {
        stage.room.send_text("reply").quote(original).await?;
    }
    erased.erase().await?;
    let marks = |rows: &[Message]| -> Vec<bool> {
        rows.iter().filter_map(Message::quote).map(pubnub_chat::Quote::is_deleted).collect()
    };
    let (_bob, room) = stage.enter("bob").await?;
    let mut list = room.live_messages().limit(4).await?;
    assert_eq!(marks(list.items()), [false, false, true]);

    let (far, near) = (far.delete().await?, near.delete().await?);
    until_list(&mut list, |rows| marks(rows) == [true; 3]).await;
    far.restore().await?;
    near.restore().await?;
    until_list(&mut list, |rows| marks(rows) == [false, false, true]).await;
    Ok(())
}

#[tokio::test]
async fn after_a_restart_offline_it_opens_at_the_unread_and_scrolls_through_the_cache() -> Outcome {
    let stage = Stage::build(pubnub_chat::LocalServer::builder(), SetUp::production()).await?;
    let config = stage.config("bob");
    let bob = Chat::connect(config.clone()).await?;
    let mine = bob.channel("room").join().await?;
    let all = ids("t", 30);
    let sent = send_all(&stage.room, &all).await?;
    mine.set_last_read_message(&sent[9]).await?;
    let _list = bob.live_conversations().await?;
    let mut timeline = bob.channel("room").live_timeline().limit(30).detailed().await?;
    until_list(&mut timeline, |rows| rows[0].author().is_some()).await;
    bob.close().await?;

    stage.server.faults_for("bob").go_offline();
    stage.room.send_text("missed").await?;
    let bob = Chat::connect(config).await?;
    let room = bob.channel("room");
    room.queue_text("mine").await?;
    let mut timeline = room.live_timeline().from_unread().limit(6).detailed().await?;
    assert_eq!(row_texts(timeline.items()), all[7..13]);
    let first = &timeline.items()[3];
    assert!(timeline.is_stale() && first.is_first_unread());
    assert_eq!(first.author().and_then(|author| author.name()), Some("alice"));
    to_the_present(&mut timeline, 10).await?;
    assert_eq!(row_texts(timeline.items())[22..], ["t00029", "mine"]);

    stage.server.faults().clear();
    until_list(&mut timeline, |rows| {
        rows.last().is_some_and(|last| last.outgoing().is_none()) && rows.len() == 25
    })
    .await;
    settled(&bob).await;
    assert_eq!(row_texts(timeline.items())[22..], ["t00029", "missed", "mine"]);
    Ok(())
}
