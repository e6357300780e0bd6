//! Threads, links, mentions, quotes, pins and the rest, in both directions.

use std::time::Duration;

use pubnub_chat::{Config, Link, LocalServer, Message, Result};
use serde_json::{Value, json};

use crate::support::{Pair, assert_has, column, next, until};

fn links(message: &Message) -> Vec<(String, Link)> {
    message
        .elements()
        .iter()
        .filter_map(|part| Some((part.text().to_owned(), part.link()?.clone())))
        .collect()
}

#[tokio::test]
#[ignore = "needs Node"]
async fn they_read_answer_and_lose_our_thread() -> Result<()> {
    let pair = Pair::start().await;
    let parent = pair.room.send_text("Lunch?").await?;
    let reply = parent.reply_in_thread("ours").await?;
    let theirs = pair.theirs(&parent).await;
    assert_eq!(theirs["hasThread"], true);
    let thread = pair.js.call(&theirs, "getThread", json!([])).await;
    pair.js.call(&thread, "sendText", json!(["theirs"])).await;
    assert_eq!(
        column(&pair.js.call(&thread, "getHistory", json!([])).await["messages"], "/text"),
        ["ours", "theirs"]
    );
    assert_eq!(parent.thread()?.get_history().await?.items()[1].text(), "theirs");
    reply.pin_to_parent_channel().await?;
    let room = pair.js.run("getChannel", json!(["room"])).await;
    assert_eq!(pair.js.call(&room, "getPinnedMessage", json!([])).await["text"], "ours");

    parent.delete().await?;
    assert_eq!(pair.theirs(&parent).await["hasThread"], false);
    parent.restore().await?;
    assert_eq!(pair.theirs(&parent).await["hasThread"], true);
    parent.remove_thread().await?;
    assert_eq!(pair.theirs(&parent).await["hasThread"], false);
    assert!(pair.js.bridge.call(&theirs, "getThread", json!([])).await.is_err());
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn we_read_answer_and_lose_their_thread() -> Result<()> {
    let pair = Pair::start().await;
    let parent = pair.room.send_text("Lunch?").await?;
    let created =
        pair.js.call(&pair.theirs(&parent).await, "createThread", json!(["theirs"])).await;
    let state = async || {
        let now = parent.refresh().await?.unwrap();
        Result::Ok((now.has_thread(), now.get_thread().await?.is_some()))
    };
    assert_eq!(state().await?, (true, true));
    let thread = parent.get_thread().await?.unwrap();
    parent.refresh().await?.unwrap().reply_in_thread("ours").await?;
    let replies =
        pair.js.call(&created["threadChannel"], "getHistory", json!([])).await["messages"].take();
    pair.js.call(&replies[1], "pinToParentChannel", json!([])).await;
    assert_eq!(pair.room.get_pinned_message().await?.unwrap().channel_id(), thread.id());

    for (method, args, expected) in [
        ("delete", json!([{"soft": true}]), false),
        ("restore", json!([]), true),
        ("removeThread", json!([]), false),
    ] {
        pair.js.call(&pair.theirs(&parent).await, method, args).await;
        assert_eq!(state().await?, (expected, expected), "{method}");
    }
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn they_read_our_links_quotes_and_mentions() -> Result<()> {
    let pair = Pair::start().await;
    let mut mentions = pair.js.listen(&pair.js.client["currentUser"], "onMentioned", "js").await;
    let mut draft = pair.room.draft();
    draft.update("😀 @Jo] in #Room, here");
    draft.add_mention(5..9, Link::user("js"))?;
    draft.add_mention(13..18, Link::channel("room"))?;
    draft.add_mention(20..24, Link::url("https://example.com/a_(b)"))?;
    let quoted = pair.room.send_text("[typed](markup)").await?;
    draft.set_quote(Some(&quoted));
    let message = draft.send().await?;
    assert_has(
        &mentions.next().await,
        &json!({"messageTimetoken": message.timetoken(), "channelId": "room", "mentionedByUserId": "rust"}),
    );
    assert_eq!(
        pair.js.run("getCurrentUserMentions", json!([])).await["mentions"][0]["message"]["text"],
        message.text()
    );

    let theirs = pair.theirs(&message).await;
    assert_has(
        &theirs["quotedMessage"],
        &json!({"text": quoted.text(), "userId": "rust", "timetoken": quoted.timetoken()}),
    );
    assert_eq!(pair.theirs(&quoted).await["text"], quoted.text());
    let elements = pair.js.call(&theirs, "getMessageElements", json!([])).await;
    assert_has(&elements[1], &json!({"type": "mention", "content": {"id": "js", "name": "@Jo]"}}));
    assert_has(&elements[3], &json!({"type": "channelReference", "content": {"id": "room"}}));
    assert_has(
        &elements[5],
        &json!({"type": "textLink", "content": {"text": "here", "link": "https://example.com/a_(b)"}}),
    );
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn they_read_a_mention_that_an_edit_has_added() -> Result<()> {
    let pair = Pair::start().await;
    let mut mentions = pair.js.listen(&pair.js.client["currentUser"], "onMentioned", "js").await;
    let sent = pair.room.send_text("Hi").await?;
    let mut draft = sent.to_draft();
    draft.update("Hi @Jo!");
    draft.add_mention(3..6, Link::user("js"))?;
    let edited = sent.edit(&draft).await?;
    assert_has(&mentions.next().await, &json!({"messageTimetoken": sent.timetoken()}));
    let elements = pair.js.call(&pair.theirs(&edited).await, "getMessageElements", json!([])).await;
    assert_has(&elements[1], &json!({"type": "mention", "content": {"id": "js", "name": "@Jo"}}));
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn we_read_their_links_quotes_and_mentions() -> Result<()> {
    let pair = Pair::start().await;
    let mut mentions = pair.chat.current_user().on_mentioned().await?;
    let quoted = pair.room.send_text("first").await?;
    let draft = pair.in_js_room("createMessageDraft", json!([])).await;
    for (method, args) in [
        ("update", json!(["😀 @Ru] and @Ru, here"])),
        ("addMention", json!([3, 4, "mention", "rust"])),
        ("addMention", json!([12, 3, "mention", "rust"])),
        ("addMention", json!([17, 4, "textLink", "https://example.com/a_(b)"])),
        ("addQuote", json!([pair.theirs(&quoted).await])),
    ] {
        pair.js.call(&draft, method, args).await;
    }
    let message = pair.ours(&pair.js.call(&draft, "send", json!([])).await).await;
    let expected = [
        ("@Ru]", Link::user("rust")),
        ("@Ru", Link::user("rust")),
        ("here", Link::url("https://example.com/a_(b)")),
    ];
    assert_eq!(links(&message), expected.map(|(label, link)| (label.to_owned(), link)));
    assert_eq!(
        message.quote().map(|quote| (quote.text(), quote.timetoken())),
        Some(("first", quoted.timetoken()))
    );
    assert_eq!(next(&mut mentions).await.unwrap().message_timetoken(), message.timetoken());
    assert_eq!(pair.chat.get_current_user_mentions().await?.items().len(), 1);
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn we_read_the_links_of_their_older_draft() -> Result<()> {
    let pair = Pair::start().await;
    let user = pair.js.run("createUser", json!(["ann", {"name": "Ann Lee"}])).await;
    let draft = pair.in_js_room("createMessageDraftV1", json!([])).await;
    for (method, args) in [
        ("onChange", json!(["😀 @nobody @Ann #Roo "])),
        ("addMentionedUser", json!([user, 1])),
        ("addReferencedChannel", json!([pair.js_room, 0])),
        (
            "addLinkedText",
            json!([{"text": "here", "link": "https://example.com", "positionInInput": 3}]),
        ),
    ] {
        pair.js.call(&draft, method, args).await;
    }
    let message = pair.ours(&pair.js.call(&draft, "send", json!([])).await).await;
    let official =
        pair.js.call(&pair.theirs(&message).await, "getMessageElements", json!([])).await;
    let expected = [
        ("here", Link::url("https://example.com")),
        ("@Ann Lee", Link::user("ann")),
        ("#Room", Link::channel("room")),
    ];
    assert_eq!(
        links(&message),
        expected.map(|(label, link)| (label.to_owned(), link)),
        "{message:?} {:?} {official}",
        message.meta()
    );
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn forwards_pins_and_erasures_cross_both_ways() -> Result<()> {
    let pair = Pair::start().await;
    let other = pair.chat.create_channel("other").await?;
    let ours = other.send_text("news").await?.forward("room").await?;
    let theirs = pair.theirs(&ours).await;
    assert_has(
        &theirs,
        &json!({"text": "news", "meta": {"originalPublisher": "rust", "originalChannelId": "other"}}),
    );
    pair.js.call(&theirs, "forward", json!(["other"])).await;
    let back = other.get_history().await?.into_items().pop().unwrap();
    assert_eq!((back.text(), back.original_author_id()), ("news", Some("rust".into())));

    pair.js.call(&theirs, "pin", json!([])).await;
    assert_eq!(pair.room.get_pinned_message().await?.as_ref(), Some(&ours));
    let second = pair.room.send_text("second").await?;
    second.pin().await?;
    let room = pair.js.run("getChannel", json!(["room"])).await;
    assert_eq!(pair.js.call(&room, "getPinnedMessage", json!([])).await["text"], "second");
    pair.js.call(&room, "unpinMessage", json!([])).await;
    assert_eq!(pair.room.get_pinned_message().await?, None);

    pair.js.call(&theirs, "delete", json!([])).await;
    assert_eq!(ours.refresh().await?, None);
    second.erase().await?;
    assert_eq!(pair.in_js_room("getHistory", json!([])).await["messages"], json!([]));
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn custom_events_and_send_options_cross_both_ways() -> Result<()> {
    let pair = Pair::start().await;
    let mut heard_by_js = pair.js.listen(&pair.js_room, "onCustomEvent", "room").await;
    pair.room.emit_custom_event(json!({"option": 1})).custom_type("vote").await?;
    assert_has(
        &heard_by_js.next().await,
        &json!({"payload": {"option": 1}, "type": "vote", "userId": "rust"}),
    );
    let mut heard = pair.room.on_custom_event::<Value>().await?;
    pair.in_js_room("emitCustomEvent", json!([{"option": 2}, {"messageType": "vote"}])).await;
    let event = next(&mut heard).await.unwrap();
    assert_eq!((&event.payload()["option"], event.custom_type()), (&json!(2), Some("vote")));
    assert_eq!(pair.room.get_events_history::<Value>().await?.items().len(), 2);

    let brief = pair.room.send_text("ours").ttl(Duration::from_hours(1)).await?;
    pair.in_js_room("sendText", json!(["theirs", {"ttl": 1}])).await;
    pair.in_js_room("sendText", json!(["unstored", {"storeInHistory": false}])).await;
    assert_eq!(pair.room.get_history().await?.items().len(), 2);
    assert_eq!(pair.theirs(&brief).await["text"], "ours");
    pair.server.skip_time(Duration::from_hours(1));
    assert!(pair.room.get_history().await?.items().is_empty());
    let history = pair.in_js_room("getHistory", json!([{}])).await;
    // The two custom events remain, which the Chat SDK lists as empty messages.
    assert_eq!(column(&history["messages"], "/text"), ["", ""]);
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn custom_payloads_and_action_names_cross_both_ways() -> Result<()> {
    let wrapped = |config: Config| {
        let read = |_: &_, payload: &Value| {
            Some(json!({"type": "text", "text": payload["body"].as_str()?}))
        };
        config
            .custom_payloads(|_, text| json!({"body": text["text"]}), read)
            .edit_action_name("changed")
            .delete_action_name("gone")
            .reaction_action_name("emoji")
    };
    let pair = Pair::with(LocalServer::builder(), wrapped, json!({"wrapped": true})).await;
    let ours = pair.room.send_text("ours").await?;
    assert_eq!(pair.theirs(&ours).await["text"], "ours");
    ours.edit_text("edited").await?.toggle_reaction("x").await?.delete().await?;
    assert_has(
        &pair.theirs(&ours).await,
        &json!({"text": "edited", "deleted": true, "reactions": [{"value": "x"}]}),
    );

    let theirs = pair.ours(&pair.in_js_room("sendText", json!(["theirs"])).await).await;
    assert_eq!(theirs.text(), "theirs");
    pair.js.call(&pair.theirs(&theirs).await, "editText", json!(["changed"])).await;
    assert_eq!(theirs.refresh().await?.unwrap().text(), "changed");
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn activity_and_receipts_on_a_public_channel_cross_both_ways() -> Result<()> {
    let ours = |config: Config| {
        config.store_user_activity(Duration::from_mins(10)).read_receipts("public", true)
    };
    let theirs = json!({"chat": {"storeUserActivityTimestamps": true, "emitReadReceiptEvents": {"public": true}}});
    let pair = Pair::with(LocalServer::builder(), ours, theirs).await;
    until(async || pair.chat.get_user("js").await.unwrap().unwrap().is_active()).await;
    until(async || pair.js.run("getUser", json!(["rust"])).await["active"] == true).await;

    let room = pair.room.update().kind("public").await?;
    let (js_room, message) =
        (pair.js.run("getChannel", json!(["room"])).await, room.send_text("hi").await?);
    let mut heard_by_js = pair.js.listen(&js_room, "onReadReceiptReceived", "room").await;
    room.join().await?.set_last_read_message(&message).await?;
    assert_eq!(heard_by_js.next().await["userId"], "rust");
    let mut heard = room.on_read_receipt_received().await?;
    let membership = pair.js.call(&js_room, "join", json!([])).await;
    pair.js.call(&membership, "setLastReadMessageTimetoken", json!([message.timetoken()])).await;
    assert_eq!(next(&mut heard).await.unwrap().user_id(), "js");
    Ok(())
}
