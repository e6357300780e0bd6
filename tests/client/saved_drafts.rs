//! What the user has begun to write stays, until it is sent.

use futures::future::try_join_all;
use pubnub_chat::{
    Attachment, Channel, Chat, ConversationSummary, Draft, ErrorKind, Link, LiveList, Outgoing,
    Permissions,
};
use tempfile::tempdir;

use crate::{
    store_formats::{holds, run_sql},
    support::{Outcome, Stage, enter, in_set_ups, until_list},
};

async fn save(room: &Channel, text: &str) -> Outcome<Draft> {
    let mut draft = room.draft().without_typing();
    draft.update(text);
    draft.save().await?;
    Ok(draft)
}

async fn saved(room: &Channel) -> Outcome<Option<String>> {
    Ok(room.saved_draft().await?.map(|draft| draft.text().to_owned()))
}

async fn shows(list: &mut LiveList<ConversationSummary>, text: Option<&str>) {
    until_list(list, |rows| rows.len() == 1 && rows[0].draft_text() == text).await;
}

async fn a_draft_keeps_its_links_and_quote_across_an_offline_start(stage: Stage) -> Outcome {
    let store = tempdir()?;
    let config = stage.config("bob").retries(0).store(store.path());
    let (bob, room) = enter(config.clone()).await?;
    room.join().await?;
    let _list = bob.live_conversations().await?;
    let mut draft = save(&room, "Ask @Carol secretly").await?;
    draft.add_mention(4..10, Link::user("carol"))?;
    draft.set_quote(Some(&room.send_text("Who knows?").await?));
    draft.attach(Attachment::bytes("a.txt", "contents"));
    draft.save().await?;
    assert_eq!(room.saved_draft().await?.ok_or("no draft")?.attachments().len(), 1);
    bob.close().await?;
    assert_eq!(draft.save().await.unwrap_err().kind(), ErrorKind::Closed);
    assert_eq!(holds(store.path(), "secretly"), !stage.is_production());

    stage.server.faults_for("bob").go_offline();
    let bob = Chat::connect(config.clone()).await?;
    let mut list = bob.live_conversations().await?;
    assert_eq!(list.items()[0].draft_text(), Some("Ask @Carol secretly"));
    let mut restored = bob.channel("room").saved_draft().await?.ok_or("no draft")?;
    assert_eq!(restored.elements(), draft.elements());
    assert_eq!(restored.quote().ok_or("no quote")?.text(), "Who knows?");
    assert!(restored.attachments().is_empty());
    restored.update("Ask @Carol");
    let queued = restored.queue().await?;
    shows(&mut list, None).await;
    bob.close().await?;

    let bob = Chat::connect(config).await?;
    assert_eq!(saved(&bob.channel("room")).await?, None);
    assert!(bob.outbox().iter().map(Outgoing::text).eq([queued.text()]));
    Ok(())
}

async fn the_rows_of_a_conversation_and_its_thread_follow_their_drafts(stage: Stage) -> Outcome {
    let (bob, room) = stage.enter("bob").await?;
    room.join().await?;
    stage.beyond_member_in_threads(&["bob"], "room", Permissions::UPDATE).await?;
    room.send_text("Lunch?").await?.reply_in_thread("Noon").await?;
    let (mut list, mut threads) = (bob.live_conversations().await?, bob.live_threads().await?);
    shows(&mut threads, None).await;
    let thread = threads.items()[0].channel().clone();

    let (mut draft, reply) = (save(&room, "in the room").await?, save(&thread, "a reply").await?);
    shows(&mut list, Some("in the room")).await;
    shows(&mut threads, Some("a reply")).await;
    reply.send().await?;
    shows(&mut threads, None).await;
    assert_eq!(saved(&room).await?.as_deref(), Some("in the room"));
    draft.clear();
    draft.save().await?;
    shows(&mut list, None).await;

    save(&room, "private").await?;
    shows(&mut list, Some("private")).await;
    if stage.is_production() {
        bob.clear_store().await?;
        shows(&mut list, None).await;
    }
    Ok(())
}

async fn only_its_own_successful_send_ends_a_saved_draft(stage: Stage) -> Outcome {
    let (_bob, room) = enter(stage.config("bob").retries(0)).await?;
    let mut draft = save(&room, "first").await?;
    let mut other = room.draft().without_typing();
    other.update("unrelated");
    other.send().await?;
    other.queue().await?.sent().await?;
    assert!(draft.queue().meta("not a map").await.is_err());
    stage.server.faults().refuse_channel("room");
    assert!(draft.send().await.is_err());
    stage.server.faults().clear();
    assert_eq!(saved(&room).await?.as_deref(), Some("first"));

    let sending = draft.send().into_future();
    draft.update("second");
    draft.save().await?;
    sending.await?;
    assert_eq!(saved(&room).await?.as_deref(), Some("second"));
    Ok(())
}

async fn erasing_a_quoted_message_takes_it_out_of_the_draft(stage: Stage) -> Outcome {
    stage.beyond_member(&["bob"], "room", Permissions::DELETE).await?;
    let store = tempdir()?;
    let config = stage.config("bob").store(store.path());
    let (bob, room) = enter(config.clone()).await?;
    let quoted = room.send_text("regrettable").await?;
    let mut draft = save(&room, "About that").await?;
    draft.set_quote(Some(&quoted));
    draft.save().await?;
    assert_eq!(holds(store.path(), "regrettable"), !stage.is_production());

    quoted.erase().await?;
    assert!(!holds(store.path(), "regrettable"));
    assert!(room.saved_draft().await?.ok_or("no draft")?.quote().is_none());
    draft.save().await?;
    assert!(!holds(store.path(), "regrettable"));
    bob.close().await?;
    let draft = enter(config).await?.1.saved_draft().await?.ok_or("no draft")?;
    assert_eq!((draft.text(), draft.quote()), ("About that", None));
    Ok(())
}

in_set_ups!([long_poll, production]:
    a_draft_keeps_its_links_and_quote_across_an_offline_start,
    the_rows_of_a_conversation_and_its_thread_follow_their_drafts,
    only_its_own_successful_send_ends_a_saved_draft,
    erasing_a_quoted_message_takes_it_out_of_the_draft,
);

#[tokio::test]
async fn a_draft_is_queued_and_ended_in_one_write_or_not_at_all() -> Outcome {
    let (stage, store) = (Stage::new().await?, tempdir()?);
    let config = stage.config("bob").store(store.path());
    let (bob, room) = enter(config.clone()).await?;
    save(&room, "kept").await?;
    bob.close().await?;
    let trap = "CREATE TRIGGER stop BEFORE DELETE ON drafts BEGIN SELECT raise(FAIL, 'stop'); END";
    run_sql(&store, "outbox.db", trap)?;

    for _before_and_after_a_restart in 0..2 {
        let (bob, room) = enter(config.clone()).await?;
        assert_eq!(bob.outbox(), []);
        let draft = room.saved_draft().await?.ok_or("no draft")?;
        assert_eq!(draft.queue().await.unwrap_err().kind(), ErrorKind::Store);
        assert_eq!(saved(&room).await?.as_deref(), Some("kept"));
        bob.close().await?;
    }
    Ok(())
}

#[tokio::test]
async fn a_burst_of_saves_shares_writes_and_keeps_the_last() -> Outcome {
    let (stage, store) = (Stage::new().await?, tempdir()?);
    let config = stage.config("bob").store(store.path());
    Chat::connect(config.clone()).await?.close().await?;
    let count = "CREATE TABLE writes (one); CREATE TRIGGER tally AFTER INSERT ON drafts
                 BEGIN INSERT INTO writes VALUES (1); END";
    run_sql(&store, "outbox.db", count)?;
    let (bob, room) = enter(config.clone()).await?;
    let mut draft = room.draft().without_typing();
    let keystroke = |n: u32| {
        draft.update(n.to_string());
        draft.save().into_future()
    };
    try_join_all((1..=1000).map(keystroke).collect::<Vec<_>>()).await?;
    bob.close().await?;
    let outbox = rusqlite::Connection::open(store.path().join("outbox.db"))?;
    assert!(
        outbox.query_row("SELECT count(*) < 1000 FROM writes", [], |row| row.get::<_, bool>(0))?
    );
    assert_eq!(saved(&enter(config).await?.1).await?.as_deref(), Some("1000"));
    Ok(())
}

#[tokio::test]
async fn a_new_key_seals_a_draft_and_a_wrong_one_does_not_lose_it() -> Outcome {
    let (stage, store) = (Stage::new().await?, tempdir()?);
    let config = stage.config("bob").store(store.path());
    let (bob, room) = enter(config.clone()).await?;
    let mut draft = save(&room, "secretly").await?;
    draft.set_quote(Some(&room.send_text("quoted words").await?));
    draft.save().await?;
    bob.close().await?;
    for (key, text) in [("key", Some("secretly")), ("wrong", None), ("key", Some("secretly"))] {
        let (bob, room) = enter(config.clone().cipher_key(key)).await?;
        assert_eq!(saved(&room).await?.as_deref(), text);
        bob.close().await?;
        assert!(!holds(store.path(), "secretly") && !holds(store.path(), "quoted words"));
    }
    Ok(())
}

#[tokio::test]
async fn a_quote_from_another_channel_is_refused() -> Outcome {
    let stage = Stage::new().await?;
    let mut draft = stage.alice.channel("other").draft();
    draft.set_quote(Some(&stage.room.send_text("here").await?));
    assert_eq!(draft.save().await.unwrap_err().kind(), ErrorKind::InvalidInput);
    Ok(())
}
