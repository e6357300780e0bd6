//! The order of sends, and answers that are lost.

use futures::future::try_join_all;
use pubnub_chat::{ErrorKind, LocalServer, Route};
use serde_json::json;

use crate::support::{
    FOR_EVER, Outcome, Reply, Seen, SetUp, Stage, Tap, enter, ids, in_set_ups, next, soon, texts,
    until, until_list,
};

#[tokio::test(flavor = "multi_thread")]
async fn sends_keep_the_order_of_their_calls_though_the_first_is_throttled() -> Outcome {
    for set_up in [SetUp::long_poll(), SetUp::production()] {
        let stage = Stage::build(LocalServer::builder(), set_up).await?;
        let (tap, _bob, room) = stage.enter_tapped("bob").await?;
        tap.once(0, Seen::is_publish, Reply::json(429, &json!({})));
        let all = ids("text ", 8);
        let sends: Vec<_> = all.iter().map(|text| room.send_text(text).into_future()).collect();
        for sent in try_join_all(sends.into_iter().rev().map(tokio::spawn)).await? {
            sent?;
        }
        assert_eq!(texts(room.get_history().await?.items()), all);
    }
    Ok(())
}

async fn only_ordered_sends_to_one_channel_wait_for_each_other(stage: Stage) -> Outcome {
    stage.create_channel("other").await?;
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let other = bob.get_channel("other").await?.unwrap();
    tap.once(0, Seen::is_publish, Reply::Never);
    let _stuck = tokio::spawn(room.send_text("stuck").into_future());
    until(async || tap.count(Seen::is_publish) == 1).await;
    let _behind = tokio::spawn(room.send_text("behind").into_future());

    soon(other.send_text("elsewhere")).await?;
    soon(room.send_text("beside").unordered()).await?;
    assert_eq!(texts(room.get_history().await?.items()), ["beside"]);
    Ok(())
}

async fn a_send_that_is_dropped_while_it_waits_is_never_sent(stage: Stage) -> Outcome {
    stage.server.faults().delay_requests(Route::Publish, FOR_EVER);
    let [first, dropped, last] =
        ["first", "dropped", "last"].map(|text| stage.room.send_text(text).into_future());
    drop(dropped);
    stage.server.faults().clear();
    tokio::try_join!(first, last)?;
    assert_eq!(texts(stage.room.get_history().await?.items()), ["first", "last"]);
    Ok(())
}

async fn an_echo_stands_in_for_an_answer_that_never_comes(stage: Stage) -> Outcome {
    let tap = Tap::before(&stage.server).await?;
    let (_bob, room) = enter(stage.config("bob").origin(tap.url()).timeout(FOR_EVER)).await?;
    let mut messages = room.on_message_received().await?;
    tap.once(0, Seen::is_publish, Reply::ForwardThenNever);
    let sent = soon(room.send_text("once").meta(json!({"a": 1}))).await?;
    assert_eq!((&next(&mut messages).await?, sent.meta()), (&sent, Some(&json!({"a": 1}))));
    assert_eq!((tap.count(Seen::is_publish), tap.count(Seen::is_history)), (1, 0));
    Ok(())
}

async fn without_an_echo_history_says_whether_to_send_again(stage: Stage) -> Outcome {
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    for lost in [Reply::response(504, ""), Reply::response(200, "[1,")] {
        tap.once(0, Seen::is_publish, Reply::ForwardThen(lost));
        let sent = room.send_text("arrived").await?;
        assert_eq!(tap.take().iter().filter(|request| request.is_publish()).count(), 1);
        assert_eq!((sent.refresh().await?.as_ref(), sent.meta()), (Some(&sent), None));
    }
    tap.once(0, Seen::is_publish, Reply::json(503, &json!({})));
    room.send_text("did not").await?;
    assert_eq!(tap.count(Seen::is_publish), 2);
    assert_eq!(texts(room.get_history().await?.items()), ["arrived", "arrived", "did not"]);
    Ok(())
}

async fn a_send_that_cannot_be_looked_for_fails_and_is_not_repeated(stage: Stage) -> Outcome {
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    tap.once(0, Seen::is_publish, Reply::ForwardThen(Reply::response(503, "")));
    assert_eq!(room.send_text("once").await.unwrap_err().kind(), ErrorKind::Service);
    assert_eq!(tap.count(Seen::is_publish), 1);
    Ok(())
}

#[tokio::test]
async fn a_message_with_no_room_for_its_id_goes_without() -> Outcome {
    let stage = Stage::new().await?;
    let envelope = r#"{"files":[],"text":"","type":"text"}room"#.len();
    let sent = stage.room.send_text("x".repeat(32 * 1024 - envelope)).await?;
    assert_eq!(sent.refresh().await?, Some(sent));
    Ok(())
}

async fn a_repeated_send_is_shown_once_by_every_reader(stage: Stage) -> Outcome {
    let mine = stage.room.join().await?;
    let (mut live, mut messages) =
        (stage.room.live_messages().await?, stage.room.on_message_received().await?);
    for (user, text) in [("bob", "first"), ("bob", "first"), ("eve", "same id")] {
        stage
            .publish_raw(
                user,
                "room",
                &json!(text).to_string(),
                Some(r#"{"pubnubChatSendId": "x"}"#),
            )
            .await?;
    }
    let expected = ["first", "same id"];
    assert_eq!([next(&mut messages).await?.text(), next(&mut messages).await?.text()], expected);
    until_list(&mut live, |rows| texts(rows) == expected).await;
    assert_eq!(texts(stage.room.live_messages().await?.items()), expected);
    assert_eq!(texts(stage.room.get_history().await?.items()), expected);
    assert_eq!(stage.room.get_history().limit(1).stream().into_vec().await?.len(), 2);
    assert_eq!(mine.get_unread_messages_count().await?, 2);
    Ok(())
}

in_set_ups!([long_poll, production]:
    only_ordered_sends_to_one_channel_wait_for_each_other,
    a_send_that_is_dropped_while_it_waits_is_never_sent,
    an_echo_stands_in_for_an_answer_that_never_comes,
    without_an_echo_history_says_whether_to_send_again,
    a_send_that_cannot_be_looked_for_fails_and_is_not_repeated.history(false),
    a_repeated_send_is_shown_once_by_every_reader,
);
