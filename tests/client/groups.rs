//! Channel groups.

use pubnub_chat::{ErrorKind, GapCause, Permissions};
use serde_json::json;

use crate::support::{
    Outcome, Reply, Seen, Stage, ids, in_set_ups, next, next_where, send_all, settled, until,
};

#[tokio::test]
async fn a_group_is_filled_listed_and_deleted() -> Outcome {
    let stage = Stage::new().await?;
    let team = stage.alice.get_channel_group("team é");
    assert_eq!(team.on_message_received().await.unwrap_err().status(), Some(400));
    team.add_channels(ids("c", 250)).await?;
    team.remove_channels(ids("c", 248)).await?;
    assert_eq!(team.list_channels().await?, ["c00248", "c00249"]);
    team.delete().await?;
    assert!(team.list_channels().await?.is_empty());
    for id in ["a,b", "", "..", "g-pnpres"] {
        assert_eq!(
            stage.alice.get_channel_group(id).on_message_received().await.unwrap_err().field(),
            Some("group id")
        );
    }
    assert_eq!(team.add_channels(["a,b"]).await.unwrap_err().kind(), ErrorKind::InvalidInput);
    Ok(())
}

async fn messages_come_once_through_each_stream_and_follow_the_group(stage: Stage) -> Outcome {
    for group in ["team", "all"] {
        stage
            .also_grant("bob", move |token| {
                token.channel_group(group, Permissions::READ | Permissions::MANAGE)
            })
            .await?;
    }
    let later = stage.create_channel("later").await?;
    let (bob, room) = stage.enter("bob").await?;
    let (team, all) = (bob.get_channel_group("team"), bob.get_channel_group("all"));
    tokio::try_join!(team.add_channels(["room"]), all.add_channels(["room"]))?;
    let mut streams: [_; 3] = tokio::try_join!(
        team.on_message_received(),
        all.on_message_received(),
        room.on_message_received()
    )?
    .into();
    for text in ["one", "two"] {
        later.send_text("not yet").await?;
        stage.room.send_text(text).await?;
        for stream in &mut streams {
            assert_eq!(next(stream).await?.text(), text);
        }
    }
    team.add_channels(["later"]).await?;
    team.remove_channels(["room"]).await?;
    stage.room.send_text("no more").await?;
    let sent = later.send_text("now").await?;
    assert_eq!(next(&mut streams[0]).await?, sent);
    Ok(())
}

async fn an_outage_is_refilled_in_batches_also_for_channels_never_heard(stage: Stage) -> Outcome {
    stage.also_grant("bob", |token| token.channel_group("team", Permissions::READ)).await?;
    let channels = stage.join_many("nobody", 50).await?;
    let (tap, bob, _) = stage.enter_tapped("bob").await?;
    let team = stage.owner.get_channel_group("team");
    team.add_channels(&channels).await?;
    channels[1].send_text("before the stream").await?;
    let mut messages = bob.get_channel_group("team").on_message_received().await?;
    for channel in [&channels[0], &channels[2]] {
        channel.send_text("heard").await?;
        next(&mut messages).await?;
    }

    stage.server.faults_for("bob").lose_events(true);
    let mut lost = send_all(&channels[0], &ids("long ", 40)).await?;
    lost.push(channels[1].send_text("quiet").await?);
    team.remove_channels([&channels[2]]).await?;
    channels[2].send_text("removed").await?;
    stage.server.faults().clear();
    tap.take();
    bob.reconnect();
    let mut refilled = Vec::new();
    for _ in &lost {
        refilled.push(next(&mut messages).await?);
    }
    refilled.sort_by_key(|message| message.channel_id().clone());
    assert_eq!(refilled, lost);
    settled(&bob).await;
    assert!(tap.count(Seen::is_history) <= 4 && messages.try_recv().is_none());

    tap.script(|request| {
        if request.path.contains("channel-registration") {
            Reply::json(403, &json!({}))
        } else {
            Reply::Forward
        }
    });
    bob.reconnect();
    assert_eq!(next(&mut messages).await.unwrap_err().cause(), GapCause::HistoryUnavailable);
    let sent = channels[3].send_text("goes on").await?;
    assert_eq!(next(&mut messages).await?, sent);
    Ok(())
}

async fn presence_is_followed_by_channel(stage: Stage) -> Outcome {
    stage
        .also_grant("alice", |token| {
            token.channel_group("team", Permissions::READ | Permissions::MANAGE)
        })
        .await?;
    stage
        .also_grant("alice", |token| token.channel_group("team-pnpres", Permissions::READ))
        .await?;
    stage.also_grant("bob", |token| token.channel_group("team", Permissions::READ)).await?;
    let team = stage.alice.get_channel_group("team");
    team.add_channels(["room", "other"]).await?;
    let mut present = team.on_presence_changed().await?;
    assert!(next(&mut present).await.is_empty());
    let (carol, room) = stage.enter("carol").await?;
    let _direct = room.on_message_received().await?;
    let through_group =
        stage.enter("bob").await?.0.get_channel_group("team").on_message_received().await?;
    let expected = json!({"other": ["bob"], "room": ["bob", "carol"]});
    next_where(&mut present, |present| json!(present) == expected).await;
    assert_eq!(json!(team.who_is_present().await?), expected);

    stage.cut_off(&stage.alice).await;
    drop(through_group);
    stage.restore(&stage.alice).await;
    next_where(&mut present, |present| json!(present) == json!({"room": [carol.user_id()]})).await;
    team.remove_channels(["room"]).await?;
    next_where(&mut present, std::collections::BTreeMap::is_empty).await;
    Ok(())
}

async fn what_was_sent_while_it_opened_does_not_turn_up_late(stage: Stage) -> Outcome {
    stage
        .also_grant("bob", |token| {
            token.channel_group("team", Permissions::READ | Permissions::MANAGE)
        })
        .await?;
    let (tap, bob, _) = stage.enter_tapped("bob").await?;
    let group = bob.get_channel_group("team");
    group.add_channels(["room"]).await?;
    bob.pause();
    let opening = tokio::spawn(group.on_message_received().into_future());
    until(async || tap.take().iter().any(|request| request.path == "/time/0")).await;
    group.list_channels().await?;
    stage.room.send_text("early").await?;
    bob.resume();
    let mut messages = opening.await??;
    for text in ["live", "after a loss"] {
        stage.room.send_text(text).await?;
        assert_eq!(next(&mut messages).await?.text(), text);
        bob.reconnect();
        settled(&bob).await;
    }
    Ok(())
}

in_set_ups!([long_poll, websocket, production]:
    messages_come_once_through_each_stream_and_follow_the_group,
);

in_set_ups!([long_poll, production]:
    an_outage_is_refilled_in_batches_also_for_channels_never_heard,
    presence_is_followed_by_channel,
    what_was_sent_while_it_opened_does_not_turn_up_late,
);
