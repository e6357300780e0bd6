//! Send options, custom events, pausing, and the settings that change the conventions.

use std::time::Duration;

use pubnub_chat::{Chat, ConnectionState, ErrorKind};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::support::{
    FOR_EVER, Outcome, Seen, Stage, enter, next, over_both_links, reaches, settled, soon, texts,
    until, until_list,
};

#[tokio::test]
async fn a_message_is_stored_for_its_ttl_or_not_at_all() -> Outcome {
    let stage = Stage::new().await?;
    let (room, mut heard) = (&stage.room, stage.room.on_message_received().await?);
    room.send_text("brief")
        .ttl(Duration::from_mins(61))
        .custom_type("notice")
        .await?
        .toggle_reaction("x")
        .await?;
    room.send_text("unstored").store_in_history(false).await?;
    room.send_text("kept").await?;
    assert_eq!(next(&mut heard).await?.custom_type(), Some("notice"));
    assert_eq!(next(&mut heard).await?.text(), "unstored");

    stage.server.skip_time(Duration::from_mins(119));
    let history = room.get_history().await?;
    assert_eq!(
        (texts(history.items()), history.items()[0].custom_type()),
        (vec!["brief", "kept"], Some("notice"))
    );
    stage.server.skip_time(Duration::from_mins(1));
    assert_eq!(texts(room.get_history().await?.items()), ["kept"]);

    assert_eq!(room.send_text("x").ttl(Duration::ZERO).await.unwrap_err().field(), Some("ttl"));
    assert_eq!(room.send_text("x").ttl(Duration::MAX).await.unwrap_err().field(), Some("ttl"));
    assert_eq!(
        room.queue_text("x").custom_type("a b").await.unwrap_err().field(),
        Some("custom_type")
    );
    Ok(())
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Vote {
    option: u8,
}

#[tokio::test]
async fn custom_events_are_typed_refilled_and_no_messages() -> Outcome {
    let stage = Stage::new().await?;
    let (bob, room) = stage.enter("bob").await?;
    let mut votes = room.on_custom_event::<Vote>().await?;
    stage.cut_off(&bob).await;
    stage.room.send_text("hello").await?;
    stage.room.emit_custom_event(json!({"option": "not a number"})).await?;
    let sent = stage.room.emit_custom_event(Vote { option: 2 }).custom_type("vote").await?;
    stage.restore(&bob).await;
    let vote = next(&mut votes).await?;
    assert_eq!(
        (vote.payload(), vote.custom_type(), vote.timetoken()),
        (&Vote { option: 2 }, Some("vote"), sent)
    );
    assert_eq!(room.get_events_history::<Vote>().await?.items(), [vote]);
    assert_eq!(room.get_events_history::<Value>().await?.items().len(), 2);
    assert_eq!(texts(room.get_history().await?.items()), ["hello"]);
    for payload in [json!({"type": "invite"}), json!("text")] {
        assert_eq!(room.emit_custom_event(payload).await.unwrap_err().field(), Some("payload"));
    }
    Ok(())
}

async fn a_paused_client_leaves_and_then_catches_up(stage: Stage) -> Outcome {
    let (bob, room) = stage.enter("bob").await?;
    let (mut timeline, mut renames) = (room.live_messages().await?, room.on_updated());
    // A read that is under way still lands.
    settled(&bob).await;
    bob.pause();
    bob.reconnect();
    reaches(&bob, ConnectionState::Paused).await;
    until(async || !stage.room.is_present("bob").await.unwrap()).await;
    stage.room.send_text("while away").await?;
    stage.room.update().name("Renamed").await?;
    soon(room.queue_text("from the background").await?.sent()).await?;
    assert_eq!(renames.try_recv(), None);
    assert!(!stage.room.is_present("bob").await?);

    bob.resume();
    assert_eq!(next(&mut renames).await.name(), Some("Renamed"));
    until_list(&mut timeline, |items| texts(items) == ["while away", "from the background"]).await;
    assert!(stage.room.is_present("bob").await?);
    Ok(())
}

over_both_links!(a_paused_client_leaves_and_then_catches_up);

#[tokio::test]
async fn the_rate_limiter_goes_by_channel_and_kind_not_by_snapshot() -> Outcome {
    let stage = Stage::new().await?;
    let (bob, room) = enter(stage.config("bob").rate_limit("group", FOR_EVER)).await?;
    bob.create_channel("slow").kind("group").await?.send_text("first").await?;
    let waiting = bob.get_channel("slow").await?.unwrap().queue_text("second").await?;
    bob.create_channel("other").kind("group").await?.send_text("at once").await?;
    room.send_text("one").await?;
    room.send_text("two").await?;
    assert_eq!(waiting.state(), pubnub_chat::SendState::Queued);

    let (_bob, room) =
        enter(stage.config("bob").rate_limit("unknown", Duration::from_millis(1))).await?;
    tokio::try_join!(room.send_text("a"), room.send_text("b"), room.send_text("c"))?;
    assert_eq!(texts(room.get_history().await?.items()), ["one", "two", "a", "b", "c"]);
    Ok(())
}

#[tokio::test]
async fn receipts_go_by_channel_kind() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, ..) = stage.enter_tapped("bob").await?;
    let bob = Chat::connect(
        tap.config("bob")
            .read_receipts("public", true)
            .read_receipts("group", false)
            .read_receipts("ticket", false),
    )
    .await?;
    for (kind, signals) in [("public", 1), ("group", 0), ("direct", 1), ("ticket", 0), ("other", 1)]
    {
        let channel = bob.create_channel(kind).kind(kind).await?;
        channel.join().await?.set_last_read_message(&channel.send_text("hi").await?).await?;
        assert_eq!(
            tap.take().iter().filter(|request| request.path.starts_with("/signal/")).count(),
            signals,
            "{kind}"
        );
    }
    Ok(())
}

#[tokio::test]
async fn activity_is_recorded_beside_other_custom_data() -> Outcome {
    let stage = Stage::new().await?;
    let bob = stage.alice.create_user("bob").set_custom("team", "blue").await?;
    assert_eq!((bob.is_active(), bob.last_active()), (false, None));
    let mut updates = bob.on_updated();
    let _bob = Chat::connect(stage.config("bob").store_user_activity(FOR_EVER)).await?;
    let active = next(&mut updates).await;
    assert_eq!((active.is_active(), active.custom().get_str("team")), (true, Some("blue")));
    assert!(!bob.update().set_custom("lastActiveTimestamp", "1000").await?.is_active());
    Ok(())
}

#[tokio::test]
async fn converters_and_action_names_apply_on_every_path() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, ..) = stage.enter_tapped("bob").await?;
    let read = |_: &_, payload: &Value| {
        assert!(payload["poison"].is_null(), "a converter's own bug");
        Some(json!({"type": "text", "text": payload["body"].as_str()?}))
    };
    let config = tap
        .config("bob")
        .custom_payloads(|_, text| json!({"body": text["text"]}), read)
        .edit_action_name("changed")
        .delete_action_name("gone")
        .reaction_action_name("emoji");
    let (bob, room) = enter(config).await?;
    room.join().await?;
    let mut heard = room.on_message_received().await?;
    tap.publish("eve", "room", &json!({"poison": 1})).await?;
    room.send_text("mine")
        .await?
        .edit_text("edited")
        .await?
        .toggle_reaction("x")
        .await?
        .delete()
        .await?;
    tap.publish("carol", "room", &json!({"body": "theirs"})).await?;
    let sent = tap.take();
    assert_eq!(
        sent.iter().find(|request| Seen::is_publish(request)).unwrap().body,
        json!({"body": "mine"})
    );
    assert_eq!(
        sent.iter().filter_map(|request| request.body["type"].as_str()).collect::<Vec<_>>(),
        ["changed", "emoji", "gone"]
    );

    assert_eq!(
        [next(&mut heard).await?.text(), next(&mut heard).await?.text()],
        ["mine", "theirs"]
    );
    let history = room.get_history().await?.into_items();
    assert_eq!(
        (texts(&history), history[0].is_deleted(), history[0].has_user_reaction("x")),
        (vec!["edited", "theirs"], true, true)
    );
    assert_eq!(bob.live_conversations().await?.total_unread(), 1);

    assert_eq!(room.send_text("[a](b)").await?.refresh().await?.unwrap().plain_text(), "[a](b)");

    let clash = Chat::connect(stage.config("bob").delete_action_name("edited")).await.unwrap_err();
    assert_eq!(
        (clash.kind(), clash.field()),
        (ErrorKind::InvalidInput, Some("delete_action_name"))
    );
    Ok(())
}
