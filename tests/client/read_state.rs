//! Read positions, unread counts and receipts.

use pubnub_chat::UnreadCount;

use crate::support::{Outcome, Stage, ids, in_set_ups, next};

async fn reading_lowers_the_count_and_sends_a_receipt(stage: Stage) -> Outcome {
    let mut receipts = stage.room.on_read_receipt_received().await?;
    let bobs = stage.enter("bob").await?.1.join().await?;
    let (first, second) = (stage.room.send_text("one").await?, stage.room.send_text("two").await?);
    assert_eq!(
        (bobs.last_read_message_timetoken(), bobs.get_unread_messages_count().await?),
        (None, 2)
    );

    assert_eq!(bobs.set_last_read_message(&first).await?.get_unread_messages_count().await?, 1);
    bobs.set_last_read_message(&first).await?;
    bobs.set_last_read_message(&second).await?;
    assert_eq!(next(&mut receipts).await?.last_read_message_timetoken(), first.timetoken());
    let latest = next(&mut receipts).await?;
    assert_eq!(
        (latest.user_id().as_str(), latest.last_read_message_timetoken()),
        ("bob", second.timetoken())
    );
    stage.room.invite("carol").await?;
    assert_eq!(stage.room.get_read_receipts().await?, [latest]);
    Ok(())
}

#[tokio::test]
async fn all_channels_are_counted_and_marked_in_batches() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, bob, _) = stage.enter_tapped("bob").await?;
    let channels = ids("c é", 250);
    for batch in channels.chunks(100) {
        stage.admin.set_memberships("bob", batch).await?;
    }
    for (id, kind, count) in [(&channels[0], "group", 1), (&channels[249], "public", 3)] {
        let channel = stage.alice.create_channel(id).kind(kind).await?;
        channel.add_members(["bob"]).set_custom("role", "host").await?;
        for _ in 0..count {
            channel.send_text("hi").await?;
        }
    }
    let counts: Vec<_> =
        bob.get_unread_messages_counts().await?.iter().map(UnreadCount::count).collect();
    assert_eq!((counts.len(), counts[0], counts[249], counts.iter().sum()), (250, 1, 3, 4));
    assert_eq!(tap.take().len(), 7);

    let marked = bob.mark_all_messages_as_read().await?;
    assert_eq!(
        marked.iter().map(|row| row.custom().get_str("role")).collect::<Vec<_>>(),
        [Some("host"); 2]
    );
    assert_eq!(
        tap.count(|request| request.path.starts_with("/signal/")),
        1,
        "none on the public channel"
    );
    assert!(bob.get_unread_messages_counts().await?.iter().all(|unread| unread.count() == 0));
    assert_eq!(bob.mark_all_messages_as_read().await?, []);
    Ok(())
}

async fn one_refused_channel_does_not_fail_the_others(stage: Stage) -> Outcome {
    stage.admit_to(["vault"]).await?;
    stage.admin.set_memberships("alice", ["room", "vault"]).await?;
    stage.enter("bob").await?.1.send_text("hi").await?;
    stage.server.faults().refuse_channel("vault");
    assert_eq!(
        stage
            .alice
            .get_unread_messages_counts()
            .await?
            .iter()
            .map(UnreadCount::count)
            .collect::<Vec<_>>(),
        [1]
    );
    assert_eq!(stage.alice.mark_all_messages_as_read().await?.len(), 1);
    stage.server.faults().refuse_channel("room");
    assert_eq!(stage.alice.get_unread_messages_counts().await.unwrap_err().status(), Some(403));
    Ok(())
}

in_set_ups!([long_poll, websocket, production]:
    reading_lowers_the_count_and_sends_a_receipt,
);

in_set_ups!([long_poll, production]:
    one_refused_channel_does_not_fail_the_others,
);
