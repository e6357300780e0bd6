//! Restrictions, reports and mute lists, in both directions.

use pubnub_chat::{Chat, LocalServer, Result};
use serde_json::json;

use crate::{
    official::Official,
    support::{Pair, assert_has, next, until},
};

#[tokio::test]
#[ignore = "needs Node"]
async fn restrictions_cross_both_ways() -> Result<()> {
    let pair = Pair::with(
        LocalServer::builder().secret_key("secret"),
        |config| config,
        json!({"secretKey": "secret"}),
    )
    .await;
    let js_user = &pair.js.client["currentUser"];
    let mut heard_by_js =
        pair.js.listen(js_user, "onRestrictionChanged", "PUBNUB_INTERNAL_MODERATION.js").await;
    pair.room.set_restrictions("js").ban(true).reason("spam").await?;
    let expected = json!({"ban": true, "mute": false, "reason": "spam"});
    assert_has(&heard_by_js.next().await, &expected);
    assert_has(&pair.in_js_room("getUserRestrictions", json!([js_user])).await, &expected);

    let mut heard = pair.chat.current_user().on_restriction_changed().await?;
    pair.js.run("setRestrictions", json!(["rust", "room", {"mute": true, "reason": "loud"}])).await;
    let muted = next(&mut heard).await.unwrap();
    assert_eq!(
        (muted.is_muted(), muted.reason(), muted.channel_id().as_str()),
        (true, Some("loud"), "room")
    );
    assert_eq!(pair.room.get_user_restrictions("rust").await?, Some(muted));
    pair.js.run("setRestrictions", json!(["rust", "room", {}])).await;
    assert!(!next(&mut heard).await.unwrap().is_muted());
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn reports_cross_both_ways() -> Result<()> {
    let pair = Pair::start().await;
    let message = pair.room.send_text("rude").await?;
    let mut heard_by_js =
        pair.js.listen(&pair.js_room, "onMessageReported", "PUBNUB_INTERNAL_MODERATION_room").await;
    message.report("ours").await?;
    assert_has(
        &heard_by_js.next().await,
        &json!({"reason": "ours", "text": "rude", "messageTimetoken": message.timetoken(), "reportedUserId": "rust"}),
    );

    let mut heard = pair.room.on_message_reported().await?;
    pair.js.call(&pair.theirs(&message).await, "report", json!(["theirs"])).await;
    let report = next(&mut heard).await.unwrap();
    assert_eq!(
        (report.reason(), report.text(), report.message_timetoken()),
        ("theirs", Some("rude"), Some(message.timetoken()))
    );
    assert_eq!(pair.room.get_message_reports_history().await?.items().len(), 2);
    assert_eq!(
        pair.in_js_room("getMessageReportsHistory", json!([])).await["events"][0]["payload"]["reason"],
        "ours"
    );
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn one_users_devices_share_a_mute_list() -> Result<()> {
    let pair = Pair::with(
        LocalServer::builder(),
        |config| config,
        json!({"chat": {"syncMutedUsers": true}}),
    )
    .await;
    let manager = &pair.js.client["mutedUsersManager"];
    let device = Chat::connect(pair.server.config("js").sync_muted_users(true)).await?;
    pair.js.call(manager, "muteUser", json!(["eve"])).await;
    until(async || device.muted_users() == ["eve"]).await;
    device.mute_user("mal").await?;
    // This version of theirs reads the list only when it starts.
    let restarted =
        Official::chat_with(pair.server.url(), "js", json!({"chat": {"syncMutedUsers": true}}))
            .await;
    assert_eq!(restarted.client["mutedUsersManager"]["mutedUsers"], json!(["eve", "mal"]));
    Ok(())
}
