//! Reactions, editors, typing, other payloads, and what the service may answer.

use std::time::Duration;

use pubnub_chat::{ErrorKind, LocalServer, Message, Permissions, UserId};
use serde_json::json;

use crate::support::{
    FOR_EVER, Outcome, Reply, Seen, SetUp, Stage, StoppedClock, enter, ids, in_set_ups, next,
    next_where, send_all, settled, texts, until, until_list,
};

async fn an_emoji_is_one_reaction_however_it_is_spelt(stage: Stage) -> Outcome {
    stage.beyond_member(&["alice", "bob"], "room", Permissions::DELETE).await?;
    let sent = stage.room.send_text("hi").await?;
    let theirs = stage.enter("bob").await?.1.get_message(&sent).await?.unwrap();
    sent.toggle_reaction("\u{2764}").await?;
    let both = theirs.toggle_reaction("\u{2764}\u{fe0f}").await?;
    assert_eq!(
        (both.reactions().len(), both.reactions()[0].user_ids()),
        (1, &["alice".into(), "bob".into()][..])
    );
    assert_eq!(both.toggle_reaction("\u{2764}").await?.reactions()[0].user_ids(), ["alice"]);
    assert_eq!(sent.toggle_reaction("\u{2764}\u{fe0f}").await?.reactions(), []);
    Ok(())
}

async fn a_reaction_that_another_device_added_is_toggled_off(stage: Stage) -> Outcome {
    stage.beyond_member(&["alice"], "room", Permissions::DELETE).await?;
    let sent = stage.room.send_text("hi").await?;
    stage.enter("alice").await?.1.get_message(&sent).await?.unwrap().toggle_reaction("x").await?;
    assert_eq!(sent.toggle_reaction("x").await?.reactions(), []);
    Ok(())
}

async fn editors_are_named_and_can_be_limited(stage: Stage) -> Outcome {
    let (_carol, wary) = enter(stage.config("carol").trusted_editors(["moderator"])).await?;
    let carols = wary.join().await?;
    let sent = stage.room.send_text("original").await?;
    let as_seen_by = async |user| -> Outcome<Message> {
        Ok(stage.enter(user).await?.1.get_message(&sent).await?.unwrap())
    };
    let forged = as_seen_by("bob").await?.edit_text("forged").await?.delete().await?;
    let bob = UserId::from("bob");
    assert_eq!(
        (forged.text(), forged.edited_by(), forged.deleted_by()),
        ("forged", Some(&bob), Some(&bob))
    );

    let shown = wary.get_message(&sent).await?.unwrap();
    assert_eq!(
        (shown.text(), shown.is_edited(), shown.is_deleted(), shown.edited_by()),
        ("original", false, false, None)
    );
    assert_eq!(carols.get_unread_messages_count().await?, 1);
    sent.edit_text("by the author").await?;
    as_seen_by("moderator").await?.delete().await?;
    let shown = shown.refresh().await?.unwrap();
    assert_eq!((shown.text(), shown.deleted_by()), ("by the author", Some(&"moderator".into())));
    Ok(())
}

async fn a_message_ends_typing_and_the_next_keystroke_starts_it_again(stage: Stage) -> Outcome {
    let patient = |user| enter(stage.config(user).typing_timeout(FOR_EVER));
    let ((_bob, bobs_room), (_carol, room)) = (patient("bob").await?, patient("carol").await?);
    let mut typing = room.on_typing_changed().await?;
    for _ in 0..2 {
        bobs_room.start_typing().await?;
        assert_eq!(next(&mut typing).await, ["bob"]);
        bobs_room.send_text("hi").await?;
        assert!(next(&mut typing).await.is_empty());
    }
    Ok(())
}

async fn other_payloads_neither_hide_messages_nor_push_them_out(stage: Stage) -> Outcome {
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let flood = async |count| -> Outcome {
        for _ in 0..count {
            stage.publish("bot", "room", &json!({"type": "custom", "n": 1})).await?;
        }
        Ok(())
    };
    stage.room.send_text("old").await?.edit_text("edited").await?;
    flood(130).await?;
    assert_eq!(texts(room.get_history().await?.items()), ["edited"]);
    assert_eq!(tap.take().len(), 4);
    let mut live = room.live_messages().limit(2).capacity(2).await?;
    assert_eq!((texts(live.items()), live.has_older()), (vec!["edited"], false));

    flood(1100).await?;
    stage.room.send_text("new").await?;
    let bounded = room.get_history().await?;
    assert_eq!(texts(bounded.items()), ["new"]);
    assert_eq!(
        texts(room.get_history().before(bounded.older().unwrap()).await?.items()),
        ["edited"]
    );
    until_list(&mut live, |rows| rows.last().is_some_and(|last| last.text() == "new")).await;
    Ok(())
}

async fn any_payload_with_a_text_is_a_message_but_the_chats_own_events(stage: Stage) -> Outcome {
    let mut messages = stage.room.on_message_received().await?;
    stage
        .publish("bot", "room", &json!({"type": "report", "text": "Spam", "reason": "ads"}))
        .await?;
    stage.publish("bot", "room", &json!({"type": "notice", "text": 7})).await?;
    stage.publish("bot", "room", &json!({"type": "notice", "text": "Closed"})).await?;
    assert_eq!(next(&mut messages).await?.text(), "Closed");
    assert_eq!(texts(stage.room.get_history().await?.items()), ["Closed"]);
    Ok(())
}

async fn lists_find_rows_by_id_and_know_of_older_ones(stage: Stage) -> Outcome {
    stage.owners_room.add_members(["alice", "bob"]).await?;
    let members = stage.room.live_members().retain(|member| member.user().id() != "alice").await?;
    assert_eq!((members.get("bob"), members.get("alice")), (members.items().first(), None));
    assert!(stage.alice.current_user().live_memberships().await?.get(stage.room.id()).is_some());

    let sent = send_all(&stage.room, &ids("text ", 3)).await?;
    let mut live = stage.room.live_messages().limit(2).await?;
    assert_eq!(
        (live.has_older(), live.get(&sent[0]), live.get(&sent[1])),
        (true, None, Some(&sent[1]))
    );
    live.load_older(5).await?;
    live.try_recv();
    assert_eq!((live.has_older(), live.get(&sent[0])), (false, Some(&sent[0])));
    Ok(())
}

async fn an_error_inside_a_200_is_an_error_on_every_route(stage: Stage) -> Outcome {
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let (mine, sent) = (room.join().await?, room.send_text("hi").await?);
    let mut live = room.live_messages().await?;
    let off = json!({"status": 402, "error": 1, "message": "Off", "channels": {}, "data": []});
    tap.script(
        move |request| if request.is_subscribe() { Reply::Forward } else { Reply::json(200, &off) },
    );
    for error in [
        room.who_is_present().await.unwrap_err(),
        room.is_present("bob").await.unwrap_err(),
        room.get_history().await.unwrap_err(),
        room.get_members().await.unwrap_err(),
        room.leave().await.unwrap_err(),
        room.delete().await.unwrap_err(),
        room.send_text("hi").await.unwrap_err(),
        room.start_typing().await.unwrap_err(),
        sent.delete().await.unwrap_err(),
        mine.get_unread_messages_count().await.unwrap_err(),
    ] {
        assert_eq!((error.status(), error.message()), (Some(402), "Off"));
    }
    bob.reconnect();
    next_where(&mut bob.on_status(), |status| status.error().is_some()).await;
    assert_eq!((live.try_recv(), texts(live.items())), (None, vec!["hi"]));

    tap.script(|_| {
        Reply::json(200, &json!({"error": true, "error_message": "Off", "channels": {}}))
    });
    assert_eq!(room.get_history().await.unwrap_err().kind(), ErrorKind::Service);
    let action = json!({"type": "deleted", "value": "deleted", "actionTimetoken": "9", "messageTimetoken": sent.timetoken()});
    tap.script(move |_| {
        Reply::json(207, &json!({"status": 207, "data": action, "error": {"message": "No event"}}))
    });
    assert!(sent.delete().await?.is_deleted(), "207 means that it was stored");
    Ok(())
}

async fn one_invitation_needs_either_join_or_manage(stage: Stage) -> Outcome {
    stage.beyond_member_direct("bob", "alice").await?;
    stage.beyond_member(&["bob"], "room", Permissions::MANAGE).await?;
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    let refuse = |route: &'static str| {
        tap.script(move |request| {
            if request.method == "PATCH" && request.path.ends_with(route) {
                Reply::json(403, &json!({}))
            } else {
                Reply::Forward
            }
        });
    };
    refuse("/uuids");
    assert_eq!(room.invite("alice").await?.user().name(), Some("alice"));
    assert!(bob.create_direct_conversation("alice").await?.invitees()[0].is_pending());
    assert_eq!(
        tap.count(|request| request.method == "PATCH" && request.path.ends_with("/uuids")),
        0
    );
    refuse("/channels");
    assert!(room.invite("carol").await?.is_pending());
    Ok(())
}

#[tokio::test]
async fn interval_events_are_followed_and_cost_nothing_if_nothing_changed() -> Outcome {
    for (set_up, deltas) in
        [(SetUp::long_poll(), false), (SetUp::long_poll(), true), (SetUp::production(), true)]
    {
        let busy =
            LocalServer::builder().announce_max(0).presence_interval(Duration::from_millis(20));
        let stage = Stage::build(busy.presence_deltas(deltas), set_up).await?;
        let (tap, bob, room) = stage.enter_tapped("bob").await?;
        let mut present = room.on_presence_changed().await?;
        let listening = stage.room.on_message_received().await?;
        next_where(&mut present, |users| users == &["alice"]).await;
        settled(&bob).await;

        // Stopped, because the read that confirms a change is due a few seconds later.
        let clock = StoppedClock::new();
        // The first round lets a read end that was already due.
        for _ in 0..2 {
            tap.take();
            while tap.count(Seen::is_subscribe) < 5 {
                stage.admin.get_channel("room").await?;
            }
        }
        assert_eq!(tap.count(|request| !request.is_subscribe()), 0);
        drop((clock, listening));
        until(async || present.try_recv().is_some_and(|users| users.is_empty())).await;
    }
    Ok(())
}

in_set_ups!([long_poll, production]:
    an_emoji_is_one_reaction_however_it_is_spelt,
    a_reaction_that_another_device_added_is_toggled_off,
    editors_are_named_and_can_be_limited,
    a_message_ends_typing_and_the_next_keystroke_starts_it_again,
    other_payloads_neither_hide_messages_nor_push_them_out,
    any_payload_with_a_text_is_a_message_but_the_chats_own_events,
    lists_find_rows_by_id_and_know_of_older_ones,
    an_error_inside_a_200_is_an_error_on_every_route,
    one_invitation_needs_either_join_or_manage,
);
