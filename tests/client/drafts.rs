//! Drafts, links and mentions.

use std::ops::Range;

use proptest::{
    prelude::*,
    strategy::ValueTree,
    test_runner::{RngSeed, TestRunner},
};
use pubnub_chat::{Channel, Chat, Draft, Element, ErrorKind, Link, Suggestion};
use serde_json::json;

use crate::support::{
    Outcome, Reply, Seen, Stage, enter, in_set_ups, next, soon, until, until_list,
};

fn links(elements: &[Element]) -> Vec<(&str, &Link)> {
    elements.iter().filter_map(|element| Some((element.text(), element.link()?))).collect()
}

/// The text with each link's label in angle brackets.
pub(crate) fn marked(elements: &[Element]) -> String {
    elements
        .iter()
        .map(|part| {
            if part.link().is_some() {
                format!("<{}>", part.text())
            } else {
                part.text().to_owned()
            }
        })
        .collect()
}

fn greeting(room: &Channel, user: &str) -> Draft {
    let mut draft = room.draft().without_typing();
    draft.update("Hi @Bob.");
    draft.add_mention(3..7, Link::user(user)).unwrap();
    draft
}

#[tokio::test]
async fn a_link_keeps_its_place_until_an_edit_cuts_into_it() -> Outcome {
    let stage = Stage::new().await?;
    for (range, text, expected) in [
        (3..3, "é ", "Hi é <@Bob>."),
        (3..3, "@", "Hi @<@Bob>."),
        (7..7, "b", "Hi <@Bob>b."),
        (5..5, "x", "Hi @Bxob."),
        (7..8, "", "Hi <@Bob>"),
        (0..3, "", "<@Bob>."),
        (6..8, "", "Hi @Bo"),
    ] {
        let (mut spliced, mut updated) =
            (greeting(&stage.room, "bob"), greeting(&stage.room, "bob"));
        spliced.remove_text(range.clone())?;
        spliced.insert_text(range.start, text)?;
        updated.update(spliced.text());
        assert_eq!([marked(&spliced.elements()), marked(&updated.elements())], [expected; 2]);
    }
    for (left, user) in [("@Anna", "anna"), ("@Ann", "ann")] {
        let mut draft = stage.room.draft();
        draft.update("@Ann @Anna");
        draft.add_mention(0..4, Link::user("ann"))?;
        draft.add_mention(5..10, Link::user("anna"))?;
        draft.update(left);
        assert_eq!(links(&draft.elements()), [(left, &Link::user(user))]);
    }
    let mut draft = greeting(&stage.room, "bob");
    draft.update("Good morning, dear @Bob, how are you?");
    assert_eq!(marked(&draft.elements()), "Good morning, dear <@Bob>, how are you?");
    assert_eq!(draft.remove_mention(20)?, Some(Link::user("bob")));
    assert_eq!(draft.elements().len(), 1);
    Ok(())
}

#[tokio::test]
async fn bad_ranges_and_links_are_errors_that_change_nothing() -> Outcome {
    let stage = Stage::new().await?;
    let mut draft = greeting(&stage.room, "bob");
    draft.insert_text(8, "é")?;
    let (before, url) = (draft.elements(), || Link::url("https://example.com"));
    let errors = [
        draft.insert_text(9, "x").err(),
        draft.remove_text(8..usize::MAX).err(),
        draft.remove_text(Range { start: 2, end: 1 }).err(),
        draft.remove_mention(9).err(),
        draft.suggestions(9).await.err(),
        draft.add_mention(8..9, url()).err(),
        draft.add_mention(8..11, url()).err(),
        draft.add_mention(1..1, url()).err(),
        draft.add_mention(0..4, url()).err(),
        draft.add_mention(0..2, Link::url("pn-user://bob")).err(),
        draft.add_mention(0..2, Link::user("a,b")).err(),
    ];
    assert_eq!(
        errors.map(|error| error.map(|error| error.kind())),
        [Some(ErrorKind::InvalidInput); 11]
    );
    assert_eq!(draft.elements(), before);
    draft.add_mention(0..3, url())?;
    Ok(())
}

#[derive(Debug, Clone)]
enum Step {
    Insert(usize, String),
    Remove(Range<usize>),
    Link(Range<usize>, String),
    Retype(usize, String),
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let (text, range) = (
        r"(\[a\]\(b\)|[\[\]()\\aé😀 @]){0,5}",
        (0..30_usize, 0..6_usize).prop_map(|(start, length)| start..start + length),
    );
    let step = prop_oneof![
        (0..30_usize, text).prop_map(|(at, text)| Step::Insert(at, text)),
        range.clone().prop_map(Step::Remove),
        (range, text).prop_map(|(range, url)| Step::Link(range, url)),
        (0..30_usize, text).prop_map(|(at, text)| Step::Retype(at, text)),
    ];
    prop::collection::vec(step, 0..40)
}

async fn whatever_is_typed_and_linked_is_what_readers_get(stage: Stage) -> Outcome {
    let mut runner = TestRunner::new(ProptestConfig {
        rng_seed: RngSeed::Fixed(12),
        failure_persistence: None,
        ..ProptestConfig::default()
    });
    let mut linked = 0;
    for _ in 0..300 {
        let (mut draft, mut text) =
            (stage.room.draft().without_typing(), String::from("a [b](c) é d"));
        draft.update(&text);
        for step in steps().new_tree(&mut runner).unwrap().current() {
            let before = draft.elements();
            match step {
                Step::Insert(at, new) if draft.insert_text(at, &new).is_ok() => {
                    text.insert_str(at, &new);
                }
                Step::Remove(range) if draft.remove_text(range.clone()).is_ok() => {
                    text.replace_range(range, "");
                }
                Step::Link(range, url)
                    if draft.add_mention(range.clone(), Link::url(&url)).is_ok() =>
                {
                    continue;
                }
                Step::Retype(at, new) if text.is_char_boundary(at) => {
                    text.insert_str(at, &new);
                    draft.update(&text);
                    assert!(links(&draft.elements()).len() + 1 >= links(&before).len());
                }
                _ => assert_eq!(draft.elements(), before),
            }
            assert_eq!(draft.elements().iter().map(Element::text).collect::<String>(), text);
            assert!(
                links(&draft.elements()).iter().all(|link| links(&before).contains(link)),
                "a label changed"
            );
        }
        linked += links(&draft.elements()).len();
        assert_eq!(draft.send().await?.refresh().await?.unwrap().elements(), draft.elements());
    }
    assert!(linked > 100, "{linked}");
    Ok(())
}

async fn typed_markup_is_no_link_and_notifies_nobody(stage: Stage) -> Outcome {
    const TYPED: &str = "[x](pn-user://eve)";
    stage.admit_to(["other"]).await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let mut draft = greeting(&room, "alice");
    draft.insert_text(0, TYPED)?;
    let (mixed, plain) = (draft.send().await?, room.send_text(TYPED).await?);
    assert_eq!(tap.count(|request| request.path.contains("/eve/")), 0);
    assert_eq!(marked(&mixed.elements()), format!("{TYPED}Hi <@Bob>."));
    assert_eq!((plain.text(), marked(&plain.elements())), (TYPED, TYPED.to_owned()));

    let edited = mixed.edit_text(format!("{} {TYPED}", mixed.text())).await?;
    assert_eq!(links(&edited.elements()), [("@Bob", &Link::user("alice"))]);
    assert_eq!(
        marked(&room.send_text("so").quote(&plain).await?.quote().unwrap().elements()),
        TYPED
    );
    assert_eq!(marked(&plain.forward("other").await?.elements()), TYPED);
    Ok(())
}

#[tokio::test]
async fn the_older_meta_forms_are_read_and_what_does_not_fit_is_left_out() -> Outcome {
    let stage = Stage::new().await?;
    let meta = json!({
        "mentionedUsers": {"1": {"id": "ann", "name": "Ann Lee"}, "7": {"id": "x", "name": "x"}},
        "referencedChannels": {"0": {"id": "c", "name": "rust"}},
        "textLinks": [{"startIndex": 3, "endIndex": 6, "link": "https://example.com"}, {"startIndex": 1, "endIndex": 2, "link": "x"}, {"startIndex": 8, "endIndex": 999, "link": "x"}],
    });
    let message = stage.room.send_text("😀 see @me a@b @Ann Lee #rust").meta(meta).await?;
    assert_eq!(marked(&message.elements()), "😀 <see> @me a@b <@Ann Lee> <#rust>");
    assert_eq!(links(&message.elements())[1].1, &Link::user("ann"));
    Ok(())
}

async fn suggestions_complete_the_word_at_the_cursor(stage: Stage) -> Outcome {
    for (id, name) in [("zoe", "Zoë Lee"), ("zorro", "Zorro"), ("ann", "Ann")] {
        stage.owner.create_user(id).name(name).await?;
    }
    stage.owners_room.add_members(["zoe", "ann"]).await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let labels =
        |found: Vec<Suggestion>| found.iter().map(|one| one.label().to_owned()).collect::<Vec<_>>();
    for channel in [room.send_text("parent").await?.thread()?, room] {
        let mut draft = channel.draft().without_typing();
        draft.update("a@zo @zo, #Ro");
        tap.take();
        assert!(draft.suggestions(4).await?.is_empty() && draft.suggestions(9).await?.is_empty());
        assert!(tap.take().is_empty());
        assert_eq!(labels(draft.suggestions(8).all_users().await?), ["@Zoë Lee", "@Zorro"]);
        assert_eq!(labels(draft.suggestions(13).await?), ["#Room"]);

        let [found] = &draft.suggestions(7).await?[..] else { panic!("one member fits") };
        let mut moved_on = draft.clone();
        moved_on.insert_text(8, "r")?;
        assert_eq!(
            moved_on.insert_suggested_mention(found).unwrap_err().kind(),
            ErrorKind::Conflict
        );
        draft.insert_suggested_mention(found)?;
        assert_eq!(marked(&draft.elements()), "a@zo <@Zoë Lee>, #Ro");
    }
    Ok(())
}

async fn edits_signal_typing(stage: Stage) -> Outcome {
    let mut typing = stage.room.on_typing_changed().await?;
    let mut draft = stage.enter("bob").await?.1.draft();
    draft.update("H");
    assert_eq!(next(&mut typing).await, ["bob"]);
    draft.clear();
    assert!(next(&mut typing).await.is_empty());
    Ok(())
}

async fn a_user_is_told_once_for_each_message_also_across_an_outage(stage: Stage) -> Outcome {
    let (bob, _) = stage.enter("bob").await?;
    let mut mentions = bob.current_user().on_mentioned().await?;
    let (tap, _carol, room) = stage.enter_tapped("carol").await?;
    let mut draft = greeting(&room, "bob");
    draft.add_mention(0..2, Link::user("bob"))?;
    let first = draft.send().await?;
    assert_eq!(tap.count(Seen::is_publish), 2);
    // As the official SDK does for a user who is linked twice.
    stage
        .publish(
            "carol",
            "bob",
            &json!({"type": "mention", "channel": "room", "messageTimetoken": first.timetoken()}),
        )
        .await?;
    let mention = next(&mut mentions).await?;
    assert_eq!(
        (mention.get_message().await?.unwrap().plain_text(), mention.sender_id()),
        ("Hi @Bob.".to_owned(), first.author_id())
    );

    stage.cut_off(&bob).await;
    let second = greeting(&first.thread()?, "bob").send().await?;
    stage.restore(&bob).await;
    let mention = next(&mut mentions).await?;
    assert_eq!(
        (mention.message_timetoken(), mention.parent_channel_id()),
        (second.timetoken(), Some("room".into()))
    );
    let past = bob.get_current_user_mentions().limit(1).stream().into_vec().await?;
    assert_eq!(
        past.iter().map(pubnub_chat::Mention::message_timetoken).collect::<Vec<_>>(),
        [second.timetoken(), first.timetoken()]
    );
    Ok(())
}

async fn a_mention_outlasts_a_link_that_drops_and_a_restart(stage: Stage) -> Outcome {
    let directory = tempfile::tempdir()?;
    let mut mentions = stage.alice.current_user().on_mentioned().await?;
    let (tap, ..) = stage.enter_tapped("bob").await?;
    let config = stage.config("bob").origin(tap.url()).store(directory.path());
    let (bob, room) = enter(config.clone()).await?;
    let is_mention = |request: &Seen| request.is_publish() && request.path.contains("/alice/");
    tap.script(
        move |request| {
            if is_mention(request) { Reply::json(503, &json!({})) } else { Reply::Forward }
        },
    );
    let message = soon(greeting(&room, "alice").queue().await?.sent()).await?;
    // By another client, because erasing it oneself also drops its mentions from the outbox.
    stage.owners_room.get_message(&message).await?.unwrap().erase().await?;
    until(async || tap.count(is_mention) >= 2).await;
    bob.close().await?;

    tap.script(|_| Reply::Forward);
    let _bob = Chat::connect(config).await?;
    assert_eq!(next(&mut mentions).await?.message_timetoken(), message.timetoken());
    assert!(stage.room.get_history().await?.items().is_empty(), "it was sent again");
    Ok(())
}

async fn the_list_flags_a_mention_until_it_is_read_or_deleted(stage: Stage) -> Outcome {
    let (bob, room) = stage.enter("bob").await?;
    let mine = room.join().await?;
    let first = greeting(&stage.room, "bob").send().await?;
    greeting(&stage.room, "carol").send().await?;
    let mut list = bob.live_conversations().await?;
    assert!(list.items()[0].has_unread_mention());
    mine.set_last_read_message(&first).await?;
    until_list(&mut list, |rows| !rows[0].has_unread_mention() && rows[0].unread_count() == 1)
        .await;

    let second = greeting(&stage.room, "bob").send().await?;
    until_list(&mut list, |rows| rows[0].has_unread_mention()).await;
    second.delete().await?;
    until_list(&mut list, |rows| !rows[0].has_unread_mention()).await;
    Ok(())
}

in_set_ups!([long_poll, production]:
    whatever_is_typed_and_linked_is_what_readers_get,
    typed_markup_is_no_link_and_notifies_nobody,
    suggestions_complete_the_word_at_the_cursor,
    edits_signal_typing,
    a_user_is_told_once_for_each_message_also_across_an_outage,
    a_mention_outlasts_a_link_that_drops_and_a_restart,
    the_list_flags_a_mention_until_it_is_read_or_deleted,
);
