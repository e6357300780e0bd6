//! Editing a message with a draft.

use pubnub_chat::{Attachment, Chat, Draft, ErrorKind, Link, Message};
use serde_json::json;

use crate::{
    drafts::marked,
    support::{Outcome, Reply, Seen, Stage, enter, in_set_ups, next, soon, until, until_list},
};

/// The message's draft, with a mention of each of `users` at its end.
pub(crate) fn mentioning(message: &Message, users: &[&str]) -> Outcome<Draft> {
    let mut draft = message.to_draft();
    for user in users {
        let end = draft.text().len();
        draft.insert_text(end, &format!(" @{user}"))?;
        draft.add_mention(end + 1..draft.text().len(), Link::user(*user))?;
    }
    Ok(draft)
}

fn is_notice(request: &Seen) -> bool {
    request.is_publish() && !request.path.contains("/room/")
}

async fn an_added_mention_is_a_link_and_its_user_is_told_once(stage: Stage) -> Outcome {
    stage.room.join().await?;
    let mut mentions = stage.alice.current_user().on_mentioned().await?;
    let (mut seen, mut list) =
        (stage.room.live_messages().await?, stage.alice.live_conversations().await?);
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let sent = room.send_text("Hi").await?;
    let edited = sent.edit(&mentioning(&sent, &["alice"])?).await?;
    assert_eq!(edited.text(), "Hi [@alice](pn-user://alice)");
    until_list(&mut seen, |all| all.iter().any(|one| marked(&one.elements()) == "Hi <@alice>"))
        .await;
    until_list(&mut list, |rows| rows[0].has_unread_mention()).await;
    let found = next(&mut mentions).await?.get_message().await?.ok_or("not found")?;
    assert_eq!(found.elements(), edited.elements());
    assert_eq!(tap.count(is_notice), 1);

    let mut without = edited.to_draft();
    without.remove_mention(3)?;
    let dropped = edited.edit(&without).await?;
    assert_eq!(marked(&dropped.elements()), "Hi @alice");
    until_list(&mut list, |rows| !rows[0].has_unread_mention()).await;

    // Even from a snapshot that predates those edits, only Carol is new.
    let both = sent.edit(&mentioning(&sent, &["alice", "carol", "carol"])?).await?;
    assert_eq!(marked(&both.elements()), "Hi <@alice> <@carol> <@carol>");
    assert_eq!(tap.count(is_notice), 2);
    assert_eq!(tap.count(|request| request.is_publish() && request.path.contains("/carol/")), 1);
    Ok(())
}

async fn typed_markup_stays_text_and_a_plain_edit_keeps_the_links(stage: Stage) -> Outcome {
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let sent = room.send_text("[x](pn-user://alice) [y](pn-user://eve) [\u{2063}").await?;
    let draft = mentioning(&sent, &["alice"])?;
    let edited = sent.edit(&draft).await?;
    let read = stage.room.get_message(&sent).await?.ok_or("not stored")?;
    assert_eq!([read.elements(), read.to_draft().elements()], [draft.elements(), draft.elements()]);
    assert_eq!(tap.count(is_notice), 1);

    let plain = edited.edit_text("[@alice](pn-user://alice) [y](pn-user://eve)").await?;
    assert_eq!(marked(&plain.elements()), "<@alice> [y](pn-user://eve)");
    Ok(())
}

#[tokio::test]
async fn an_earlier_wording_can_come_back_and_only_its_links_can_change() -> Outcome {
    let stage = Stage::new().await?;
    let sent = stage.room.send_text("Hi").await?;
    let linked = mentioning(&sent, &["bob"])?;
    let mut typed = stage.room.draft().without_typing();
    typed.update("Hi [@bob](pn-user://bob)");
    for draft in [&linked, &linked, &typed, &linked, &typed] {
        sent.edit(draft).await?;
        assert_eq!(sent.refresh().await?.ok_or("not stored")?.elements(), draft.elements());
    }
    Ok(())
}

async fn what_no_edit_can_hold_is_refused_before_any_request(stage: Stage) -> Outcome {
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let sent = room.send_text("Hi").await?;
    let mut drafts = [sent.to_draft(), sent.to_draft(), sent.to_draft(), sent.to_draft()];
    drafts[0].clear();
    drafts[1].set_quote(Some(&sent));
    drafts[2].attach(Attachment::bytes("a", "b"));
    drafts[3].update("x".repeat(40_000));
    tap.take();
    for draft in &drafts {
        assert_eq!(sent.edit(draft).await.unwrap_err().kind(), ErrorKind::InvalidInput);
    }
    assert_eq!(tap.count(|request| request.path.contains("message-actions")), 0);
    Ok(())
}

async fn the_notice_outlasts_an_outage_and_a_restart(stage: Stage) -> Outcome {
    let directory = tempfile::tempdir()?;
    let mut mentions = stage.alice.current_user().on_mentioned().await?;
    let (tap, ..) = stage.enter_tapped("bob").await?;
    let config = stage.config("bob").origin(tap.url()).store(directory.path());
    let (bob, room) = enter(config.clone()).await?;
    let sent = room.send_text("Hi").await?;
    tap.script(
        |request| if is_notice(request) { Reply::json(503, &json!({})) } else { Reply::Forward },
    );
    soon(sent.edit(&mentioning(&sent, &["alice"])?)).await?;
    until(async || tap.count(is_notice) >= 2).await;
    assert!(bob.outbox().is_empty());
    bob.close().await?;

    tap.script(|_| Reply::Forward);
    tap.take();
    let _bob = Chat::connect(config).await?;
    assert_eq!(next(&mut mentions).await?.message_timetoken(), sent.timetoken());
    assert_eq!(tap.count(|request| request.is_publish() && !is_notice(request)), 0);
    Ok(())
}

async fn an_edit_whose_answer_is_lost_still_tells(stage: Stage) -> Outcome {
    let mut mentions = stage.alice.current_user().on_mentioned().await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let sent = room.send_text("Hi").await?;
    tap.once(
        0,
        |request| request.path.contains("message-actions"),
        Reply::ForwardThen(Reply::response(504, "")),
    );
    assert!(sent.edit(&mentioning(&sent, &["alice"])?).await?.is_edited());
    assert_eq!(next(&mut mentions).await?.message_timetoken(), sent.timetoken());
    Ok(())
}

async fn someone_without_the_key_adds_no_link(stage: Stage) -> Outcome {
    let sent = stage.room.send_text("Hi").await?;
    let value = "\u{2063}[bank](https://example.com)\u{2063}";
    stage.add_raw_action("eve", &sent, "edited", value).await?;
    let read = sent.refresh().await?.ok_or("not stored")?;
    assert_eq!(marked(&read.elements()), "[bank](https://example.com)");
    Ok(())
}

in_set_ups!([production]: someone_without_the_key_adds_no_link);
in_set_ups!([long_poll, production]:
    an_added_mention_is_a_link_and_its_user_is_told_once,
    typed_markup_stays_text_and_a_plain_edit_keeps_the_links,
    what_no_edit_can_hold_is_refused_before_any_request,
    the_notice_outlasts_an_outage_and_a_restart,
    an_edit_whose_answer_is_lost_still_tells,
);
