//! Our client and the official Chat SDK hold a conversation.

use pubnub_chat::{Message, Result};
use serde_json::{Value, json};

use crate::support::{Pair, assert_has, column, next, soon};

const TEXT: &str = "Zoë said \"100% / 🦀?\"\n#1 & more";

/// One message of ours, as each side has it.
async fn posted(pair: &Pair) -> Result<(Message, Value)> {
    let ours = pair.room.send_text("first").await?;
    let theirs = pair.in_js_room("getMessage", json!([ours.timetoken()])).await;
    Ok((ours, theirs))
}

#[tokio::test]
#[ignore = "needs Node"]
async fn text_crosses_both_ways_and_both_read_the_same_history() -> Result<()> {
    let pair = Pair::start().await;
    let meta = json!({"mood": "calm", "tags": [1, 2]});
    let mut heard_by_js = pair.js.listen(&pair.js_room, "onMessageReceived", "room").await;
    let ours = pair.room.send_text(TEXT).meta(&meta).await?;
    let expected = json!({
        "text": TEXT, "userId": "rust", "channelId": "room", "meta": meta,
        "timetoken": ours.timetoken(),
    });
    assert_has(&heard_by_js.next().await, &expected);

    let mut heard = pair.room.on_message_received().await?;
    let mut timetokens = vec![ours.timetoken().to_string()];
    for by_post in [false, true] {
        let options = json!({"meta": meta, "sendByPost": by_post});
        let sent = pair.in_js_room("sendText", json!([TEXT, options])).await;
        let theirs = next(&mut heard).await.unwrap();
        assert_eq!((theirs.text(), theirs.meta()), (TEXT, Some(&meta)));
        assert_eq!(theirs.author_id().unwrap(), "js");
        assert_eq!(sent["timetoken"], json!(theirs.timetoken()));
        timetokens.push(theirs.timetoken().to_string());
    }

    let js_history = pair.in_js_room("getHistory", json!([])).await;
    assert_eq!(column(&js_history["messages"], "/timetoken"), timetokens);
    assert_has(&js_history["messages"][0], &expected);
    let history = pair.room.get_history().await?;
    let stored: Vec<_> = history.items().iter().map(|item| item.timetoken().to_string()).collect();
    assert_eq!(stored, timetokens);
    assert!(history.items().iter().all(|message| message.text() == TEXT));
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn our_edits_reactions_and_deletions_reach_them() -> Result<()> {
    let pair = Pair::start().await;
    let (message, theirs) = posted(&pair).await?;
    let mut updates = pair.js.listen(&theirs, "onUpdated", "room").await;
    // What they hear must also be what they read afresh.
    let mut expect = async |expected: Value| {
        assert_has(&updates.next().await, &expected);
        assert_has(&pair.in_js_room("getMessage", json!([theirs["timetoken"]])).await, &expected);
    };

    let message = message.edit_text(TEXT).await?;
    expect(json!({"text": TEXT, "deleted": false})).await;
    let message = message.toggle_reaction("👍").await?;
    expect(json!({"reactions": [{"value": "👍", "userIds": ["rust"], "isMine": false}]})).await;
    let message = message.toggle_reaction("👍").await?;
    expect(json!({"reactions": []})).await;
    let message = message.delete().await?;
    expect(json!({"deleted": true})).await;
    message.restore().await?;
    expect(json!({"text": TEXT, "deleted": false})).await;
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn their_edits_reactions_and_deletions_reach_us() -> Result<()> {
    let pair = Pair::start().await;
    let (message, mut theirs) = posted(&pair).await?;
    let mut updates = message.on_updated();
    let mut after = async |method: &str, args: Value| {
        theirs = pair.js.call(&theirs, method, args).await;
        let heard = next(&mut updates).await;
        assert_eq!(heard, message.refresh().await.unwrap().unwrap());
        heard
    };

    let edited = after("editText", json!([TEXT])).await;
    assert_eq!((edited.text(), edited.original_text()), (TEXT, "first"));
    let reactions = after("toggleReaction", json!(["👍"])).await.reactions();
    assert_eq!(reactions.len(), 1);
    assert_eq!((reactions[0].value(), reactions[0].user_ids()), ("👍", &["js".into()][..]));
    assert!(after("toggleReaction", json!(["👍"])).await.reactions().is_empty());
    assert!(after("delete", json!([{"soft": true}])).await.is_deleted());
    assert!(!after("restore", json!([])).await.is_deleted());
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn typing_crosses_both_ways() -> Result<()> {
    let pair = Pair::start().await;
    let mut heard_by_js = pair.js.listen(&pair.js_room, "onTypingChanged", "room").await;
    let mut heard = pair.room.on_typing_changed().await?;
    pair.room.start_typing().await?;
    assert_eq!(heard_by_js.next().await, json!(["rust"]));
    pair.room.stop_typing().await?;
    assert_eq!(heard_by_js.next().await, json!([]));

    // Unlike theirs, our stream deliberately leaves out our own typing.
    pair.in_js_room("startTyping", json!([])).await;
    assert_eq!(next(&mut heard).await, ["js"]);
    pair.in_js_room("stopTyping", json!([])).await;
    assert!(next(&mut heard).await.is_empty());
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn read_positions_cross_both_ways() -> Result<()> {
    let pair = Pair::start().await;
    let (mine, js_own) = (pair.room.join().await?, pair.in_js_room("join", json!([])).await);
    let (first, _) = posted(&pair).await?;
    let (second, js_second) = posted(&pair).await?;
    posted(&pair).await?;

    let mut heard_by_js = pair.js.listen(&pair.js_room, "onReadReceiptReceived", "room").await;
    let mine = mine.set_last_read_message(&first).await?;
    let receipt = json!({"userId": "rust", "lastReadTimetoken": first.timetoken()});
    assert_has(&heard_by_js.next().await, &receipt);
    assert_has(
        &pair.in_js_room("fetchReadReceipts", json!([])).await["receipts"],
        &json!([receipt]),
    );
    let js_mine = pair.in_js_room("getMember", json!(["rust"])).await;
    assert_eq!(pair.js.call(&js_mine, "getUnreadMessagesCount", json!([])).await, 2);
    // Unlike them, we leave out the user's own messages.
    assert_eq!(mine.get_unread_messages_count().await?, 0);

    let mut heard = pair.room.on_read_receipt_received().await?;
    pair.js.call(&js_own, "setLastReadMessage", json!([js_second])).await;
    let receipt = next(&mut heard).await.unwrap();
    assert_eq!(receipt.user_id(), "js");
    assert_eq!(receipt.last_read_message_timetoken(), second.timetoken());
    let theirs = pair.room.get_member("js").await?.unwrap();
    assert_eq!(theirs.last_read_message_timetoken(), Some(second.timetoken()));
    assert_eq!(theirs.get_unread_messages_count().await?, 1);
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn they_see_us_come_and_go() -> Result<()> {
    let pair = Pair::start().await;
    let mut present = pair.js.listen(&pair.js_room, "onPresenceChanged", "room").await;
    let has_us = |ids: &Value| ids.as_array().unwrap().contains(&json!("rust"));
    assert!(!has_us(&present.next().await));

    let messages = pair.room.on_message_received().await?;
    present.find(has_us).await;
    assert!(has_us(&pair.in_js_room("whoIsPresent", json!([])).await));
    assert_eq!(pair.js.run("wherePresent", json!(["rust"])).await, json!(["room"]));
    drop(messages);
    present.find(|ids| !has_us(ids)).await;
    assert_eq!(pair.in_js_room("isPresent", json!(["rust"])).await, false);
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn we_see_them_come_and_go() -> Result<()> {
    let pair = Pair::start().await;
    let mut present = pair.room.on_presence_changed().await?;
    assert!(next(&mut present).await.is_empty());

    let (callback, _messages) = pair.js.bridge.callback();
    let stop = pair.in_js_room("onMessageReceived", json!([callback])).await;
    pair.js.subscribed("room").await;
    assert_eq!(next(&mut present).await, ["js"]);
    assert_eq!(pair.room.who_is_present().await?, ["js"]);
    assert_eq!(pair.chat.get_user("js").await?.unwrap().where_present().await?, ["room"]);
    pair.js.call(&stop, "call", json!([])).await;
    assert!(next(&mut present).await.is_empty());
    assert!(!pair.room.is_present("js").await?);
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn messages_queued_offline_are_ordinary_ones_to_them() -> Result<()> {
    let pair = Pair::start().await;
    let mut heard = pair.js.listen(&pair.js_room, "onMessageReceived", "room").await;
    pair.server.faults_for("rust").go_offline();
    let meta = json!({"mood": "calm"});
    let queued =
        [pair.room.queue_text(TEXT).meta(&meta).await?, pair.room.queue_text("second").await?];
    pair.server.faults().clear();
    pair.chat.reconnect();

    let mut expected = Vec::new();
    for queued in queued {
        let timetoken = soon(queued.sent().into_future()).await?.timetoken();
        expected.push(json!({"text": queued.text(), "userId": "rust", "timetoken": timetoken}));
        assert_has(&heard.next().await, expected.last().unwrap());
    }
    expected[0]["meta"] = meta;
    assert_has(&pair.in_js_room("getHistory", json!([])).await["messages"], &json!(expected));
    Ok(())
}
