//! A stream of messages that goes on from an earlier one.

use futures::future::try_join_all;
use pubnub_chat::{Gap, GapCause, Message, Permissions, Route, Updates};
use serde_json::json;

use crate::support::{Outcome, Seen, Stage, enter, ids, in_set_ups, next, send_all, soon};

type Stream = Updates<Result<Message, Gap>>;

pub(crate) async fn expect(stream: &mut Stream, texts: &[String]) -> Outcome {
    for text in texts {
        assert_eq!(next(stream).await?.text(), text);
    }
    Ok(())
}

async fn it_gives_what_followed_and_then_what_comes(stage: Stage) -> Outcome {
    let texts = ids("m", 6);
    let sent = send_all(&stage.room, &texts[..4]).await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let mut stream = room.on_message_received().after(&sent[1]).await?;
    let mut whole = room.on_message_received().after(0).await?;
    send_all(&stage.room, &texts[4..]).await?;
    expect(&mut stream, &texts[2..]).await?;
    expect(&mut whole, &texts).await?;
    assert_eq!(tap.count(|request| request.path.starts_with("/v2/history")), 0);
    assert!(stream.try_recv().is_none());
    Ok(())
}

async fn more_than_the_refill_limit_leave_no_gap_at_first_or_later(stage: Stage) -> Outcome {
    let (texts, start) = (ids("m", 290), stage.room.send_text("start").await?);
    send_all(&stage.room, &texts[..230]).await?;
    let (bob, room) = enter(stage.config("bob").refill_limit(10)).await?;
    let mut stream = room.on_message_received().after(&start).await?;
    expect(&mut stream, &texts[..5]).await?;

    // The link drops in the middle of catching up.
    stage.cut_off(&bob).await;
    send_all(&stage.room, &texts[230..250]).await?;
    stage.restore(&bob).await;
    expect(&mut stream, &texts[5..250]).await?;

    // Nothing but other payloads is within the limit, so no message follows the gap.
    stage.cut_off(&bob).await;
    send_all(&stage.room, &texts[250..289]).await?;
    for _ in 0..30 {
        stage.publish("eve", "room", &json!({"noise": 1})).await?;
    }
    stage.restore(&bob).await;
    expect(&mut stream, &texts[250..289]).await?;
    send_all(&stage.room, &texts[289..]).await?;
    expect(&mut stream, &texts[289..]).await
}

async fn history_is_read_no_faster_than_the_stream(stage: Stage) -> Outcome {
    let texts = ids("m", 600);
    send_all(&stage.room, &texts).await?;
    let (tap, ..) = stage.enter_tapped("bob").await?;
    let (bob, room) = enter(stage.config("bob").origin(tap.url()).refill_limit(10)).await?;
    let mut stream = room.on_message_received().after(0).await?;
    expect(&mut stream, &texts[..1]).await?;
    // By the time that another stream has read it all, this one could have too.
    expect(&mut stage.room.on_message_received().after(0).await?, &texts).await?;
    let is_page = |request: &Seen| request.path.starts_with("/v2/history");
    assert!(tap.count(is_page) <= 4, "{}", tap.count(is_page));
    expect(&mut stream, &texts[1..]).await?;
    bob.close().await?;
    assert!(soon(stream.next()).await.is_none());
    Ok(())
}

#[tokio::test]
async fn a_slow_reader_misses_nothing() -> Outcome {
    let stage = Stage::new().await?;
    let (_bob, room) = enter(stage.config("bob").refill_limit(100)).await?;
    let mut stream = room.on_message_received().after(0).await?;
    let (mut pace, mut sent) = (room.on_message_received().await?, Vec::new());
    for batch in ids("m", 4600).chunks(25) {
        let sends = batch.iter().map(|text| stage.room.send_text(text).unordered().into_future());
        sent.extend(try_join_all(sends).await?.iter().map(Message::timetoken));
        for _ in batch {
            next(&mut pace).await?;
        }
    }
    sent.sort();
    for timetoken in sent {
        assert_eq!(next(&mut stream).await?.timetoken(), timetoken);
    }
    Ok(())
}

async fn repeats_and_muted_users_are_left_out(stage: Stage) -> Outcome {
    let (bob, room) = enter(stage.config("bob").refill_limit(2)).await?;
    bob.mute_user("eve").await?;
    let (payload, meta) = (r#"{"type":"text","text":"m00000"}"#, r#"{"pubnubChatSendId":"one"}"#);
    for user in ["carol", "eve", "carol"] {
        stage.publish_raw(user, "room", payload, Some(meta)).await?;
    }
    send_all(&stage.room, &ids("m", 6)[1..]).await?;
    expect(&mut room.on_message_received().after(0).await?, &ids("m", 6)).await
}

async fn refused_history_is_a_gap_and_the_stream_goes_on(stage: Stage) -> Outcome {
    let start = stage.room.send_text("start").await?;
    stage.room.send_text("lost").await?;
    let (_bob, room) = stage.enter("bob").await?;
    stage.server.faults_for("bob").fail_requests(Route::History, 400, 100);
    let mut stream = room.on_message_received().after(&start).await?;
    assert_eq!(next(&mut stream).await.unwrap_err().cause(), GapCause::HistoryUnavailable);
    stage.room.send_text("new").await?;
    assert_eq!(next(&mut stream).await?.text(), "new");
    Ok(())
}

async fn a_group_goes_on_in_each_of_its_channels(stage: Stage) -> Outcome {
    let other = stage.create_channel("other").await?;
    stage.also_grant("alice", |token| token.channel_group("team", Permissions::READ)).await?;
    stage.owner.get_channel_group("team").add_channels(["other", "room"]).await?;
    other.send_text("before").await?;
    let (texts, start) = (ids("m", 5), stage.room.send_text("start").await?);
    send_all(&other, &texts[..2]).await?;
    send_all(&stage.room, &texts[2..4]).await?;
    let group = stage.alice.get_channel_group("team");
    let mut stream = group.on_message_received().after(&start).await?;
    expect(&mut stream, &texts[..4]).await?;
    send_all(&other, &texts[4..]).await?;
    expect(&mut stream, &texts[4..]).await
}

in_set_ups!([long_poll, websocket, production]:
    it_gives_what_followed_and_then_what_comes,
    more_than_the_refill_limit_leave_no_gap_at_first_or_later,
);
in_set_ups!([long_poll, production]:
    history_is_read_no_faster_than_the_stream,
    repeats_and_muted_users_are_left_out,
    refused_history_is_a_gap_and_the_stream_goes_on,
    a_group_goes_on_in_each_of_its_channels,
);
