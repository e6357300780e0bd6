//! Quotes, forwards and pins.

use pubnub_chat::{ErrorKind, Permissions};
use serde_json::json;

use crate::support::{Outcome, Reply, Stage, in_set_ups};

async fn a_quote_holds_the_text_that_stood_beside_the_senders_meta(stage: Stage) -> Outcome {
    let quoted = stage.room.send_text("Helo").await?.edit_text("Hello").await?;
    let reply = stage
        .room
        .send_text("yes")
        .quote(&quoted)
        .meta(json!({"a": 1}))
        .await?
        .refresh()
        .await?
        .unwrap();
    let quote = reply.quote().unwrap();
    assert_eq!(
        (quote.text(), quote.timetoken(), quote.author_id()),
        ("Hello", quoted.timetoken(), quoted.author_id())
    );
    assert_eq!(reply.meta().unwrap()["a"], 1);

    let long = stage.room.send_text("語".repeat(stage.fitting(10_000))).await?;
    assert_eq!(
        stage.room.send_text("too long").quote(&long).await?.quote().unwrap().text(),
        "語".repeat(682) + "…"
    );
    let elsewhere = stage.create_channel("other").await?.send_text("no").quote(&quoted).await;
    assert!(elsewhere.unwrap_err().message().contains("other channels"));
    Ok(())
}

async fn a_forward_names_where_the_message_began(stage: Stage) -> Outcome {
    stage.admit_to(["second", "third"]).await?;
    let original = stage.room.send_text("news").meta(json!({"a": 1})).await?;
    let bobs = stage.enter("bob").await?.1.get_message(&original).await?.unwrap();
    let copy = bobs.forward("second").await?.forward("third").await?.refresh().await?.unwrap();
    assert_eq!(
        (copy.text(), copy.channel_id().as_str(), copy.author_id().unwrap().as_str()),
        ("news", "third", "bob")
    );
    assert_eq!(
        (copy.original_author_id(), copy.original_channel_id()),
        (Some("alice".into()), Some("room".into()))
    );
    assert_eq!(copy.meta().unwrap()["a"], 1);
    assert_eq!(original.forward("room").await.unwrap_err().kind(), ErrorKind::InvalidInput);
    Ok(())
}

async fn pinning_keeps_what_others_wrote_and_loses_no_race(stage: Stage) -> Outcome {
    stage.beyond_member(&["bob"], "room", Permissions::UPDATE).await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let message = room.send_text("Rules").await?;
    stage.owners_room.update().set_custom("topic", "new").await?;
    tap.once(0, |request| request.method == "PATCH", Reply::json(412, &json!({})));
    let pinned = message.pin().await?;
    assert_eq!(tap.count(|request| request.headers.contains_key("if-match")), 2);
    assert_eq!(
        (pinned.custom().get_str("topic"), pinned.pinned_message_timetoken()),
        (Some("new"), Some(message.timetoken()))
    );
    assert_eq!(stage.room.get_pinned_message().await?.unwrap().text(), "Rules");

    assert_eq!(room.unpin_message().await?.custom().len(), 1);
    assert_eq!(pinned.get_pinned_message().await?, None);
    Ok(())
}

async fn a_reply_is_pinned_on_its_thread_or_the_parent_and_nowhere_else(stage: Stage) -> Outcome {
    stage.beyond_member(&["alice"], "room", Permissions::UPDATE).await?;
    let parent = stage.room.send_text("Lunch?").await?;
    let reply = parent.reply_in_thread("noon").await?;
    reply.pin().await?;
    assert_eq!(parent.thread()?.get_pinned_message().await?, Some(reply.clone()));
    assert_eq!(stage.room.get_pinned_message().await?, None);
    reply.pin_to_parent_channel().await?;
    assert_eq!(stage.room.get_pinned_message().await?, Some(reply.clone()));
    let other = stage.create_channel("other").await?;
    assert_eq!(other.pin_message(&reply).await.unwrap_err().field(), Some("message"));
    Ok(())
}

async fn a_forward_has_the_text_that_its_sender_saw(stage: Stage) -> Outcome {
    stage.admit_to(["other"]).await?;
    let edited = stage.room.send_text("card 4111").await?.edit_text("card [x](y)").await?;
    let copy = edited.forward("other").await?.refresh().await?.unwrap();
    assert_eq!((copy.original_text(), copy.elements()), ("card [x](y)", edited.elements()));
    let refused = edited.delete().await?.forward("other").await.unwrap_err();
    assert_eq!(refused.field(), Some("message"));
    Ok(())
}

in_set_ups!([long_poll, production]:
    a_quote_holds_the_text_that_stood_beside_the_senders_meta,
    a_forward_names_where_the_message_began,
    pinning_keeps_what_others_wrote_and_loses_no_race,
    a_reply_is_pinned_on_its_thread_or_the_parent_and_nowhere_else,
    a_forward_has_the_text_that_its_sender_saw,
);
