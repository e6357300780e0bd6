//! The rest of what the manual lets a member or a moderator do.

use pubnub_chat::{Attachment, Chat, Link, LocalServer};
use serde_json::json;

use super::{Scene, can_read};
use crate::support::{Outcome, next};

#[tokio::test]
async fn a_forwarded_file_opens_for_those_who_cannot_read_its_first_channel() -> Outcome {
    let scene = Scene::new().await?;
    let ((alice, room), (eve, _)) = (scene.enter("alice").await?, scene.enter("eve").await?);
    let direct = alice.create_direct_conversation("eve").await?.channel().id().clone();
    let sent = room.send_text("look").attach(Attachment::bytes("a.txt", "A")).await?;
    let copy = sent.forward(&direct).await?;
    sent.erase().await?;

    let seen = eve.channel(&direct).get_message(&copy).await?.ok_or("missing")?;
    assert_eq!(seen.files()[0].name(), "a.txt");
    assert_eq!(seen.files()[0].download().await?, b"A");
    copy.erase().await?;
    assert!(eve.channel(&direct).get_files().await?.is_empty());
    Ok(())
}

#[tokio::test]
async fn read_positions_suggestions_mentions_and_synced_mutes_work() -> Outcome {
    let scene = Scene::new().await?;
    let (_alice, room) = scene.enter("alice").await?;
    let bob = Chat::connect(scene.config("bob").sync_muted_users(true)).await?;
    bob.channel("room").join().await?;
    let mut mentions = bob.current_user().on_mentioned().await?;
    let sent = room.send_text("one").await?;

    let mut draft = sent.thread()?.draft().without_typing();
    draft.update("#ro @BO");
    assert_eq!(draft.suggestions(3).await?.len(), 1);
    assert_eq!(draft.suggestions(7).all_users().await?.len(), 1);
    let suggestion = draft.suggestions(7).await?.pop().ok_or("no suggestion")?;
    assert_eq!(*suggestion.link(), Link::User("bob".into()));
    draft.insert_suggested_mention(&suggestion)?;
    draft.send().await?;
    assert!(next(&mut mentions).await?.get_message().await?.is_some());
    assert_eq!(bob.get_current_user_mentions().await?.items().len(), 1);

    bob.get_unread_messages_counts().await?;
    bob.mark_all_messages_as_read().await?;
    assert!(room.get_read_receipts().await?.iter().any(|receipt| receipt.user_id() == "bob"));

    bob.mute_user("eve").await?;
    let other = Chat::connect(scene.config("bob").sync_muted_users(true)).await?;
    assert_eq!(other.muted_users(), ["eve"]);
    Ok(())
}

#[tokio::test]
async fn invitations_are_declined_and_accepted() -> Outcome {
    let scene = Scene::with(LocalServer::builder().referential_integrity(true)).await?;
    let ((alice, room), (eve, _)) = (scene.enter("alice").await?, scene.enter("eve").await?);
    room.invite("eve").await?;
    alice.create_direct_conversation("eve").await?;
    for invited in eve.current_user().get_memberships().await?.items() {
        invited.decline().await?;
    }
    assert!(eve.current_user().get_memberships().await?.items().is_empty());
    assert!(!can_read(&eve, "room").await);

    let square = alice.create_public_conversation().await?;
    square.invite("bob").await?;
    scene.backend.remove_members(square.id(), ["eve"]).await?;
    square.invite("eve").await?;
    assert!(!eve.current_user().get_memberships().await?.items()[0].accept().await?.is_pending());
    Ok(())
}

#[tokio::test]
async fn a_moderator_reads_reports_and_erases_with_the_files() -> Outcome {
    let scene = Scene::new().await?;
    let ((_bob, room), (_mod, mods_room)) = (scene.enter("bob").await?, scene.enter("mod").await?);
    let mut reports = mods_room.on_message_reported().await?;
    let sent = room.send_text("rude").attach(Attachment::bytes("a.txt", "A")).await?;
    sent.reply_in_thread("ruder").await?.report("rude").await?;
    next(&mut reports).await?;
    assert_eq!(mods_room.get_message_reports_history().await?.items().len(), 1);

    mods_room.set_restrictions("bob").mute(true).await?;
    assert_eq!(mods_room.get_users_restrictions().await?.items().len(), 1);
    assert!(room.get_user_restrictions("bob").await?.is_some_and(|mine| mine.is_muted()));
    mods_room.get_message(&sent).await?.ok_or("missing")?.erase().delete_files(true).await?;
    assert!(room.get_files().await?.is_empty() && room.get_history().await?.items().is_empty());
    Ok(())
}

#[tokio::test]
async fn a_token_is_small_without_groups_and_has_room_for_150() -> Outcome {
    let scene = Scene::new().await?;
    let (first, second) = (scene.token("eve").await?, scene.token("eve").await?);
    assert!(first.as_str().len() < 2048);
    assert_ne!(first.meta("n"), second.meta("n"), "equal grants must not be one token");

    let start =
        json!({"op": "start", "id": "private", "users": [], "fields": {}, "may_exist": false});
    let mut groups = Vec::new();
    for _ in 0..150 {
        groups.push(scene.ask("eve", start.clone()).await["ok"]["id"].take());
    }
    let eve = scene.holding_a_token("eve").await?;
    for group in groups {
        assert!(can_read(&eve, group.as_str().ok_or("no id")?).await);
    }
    Ok(())
}
