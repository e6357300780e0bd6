//! Our client and the official Chat SDK share users, channels, memberships and invitations.

use pubnub_chat::{Chat, LocalServer, Result};
use serde_json::{Value, json};

use crate::{
    official::Official,
    support::{Pair, assert_has, column, next},
};

/// Each side changes the entity in turn and the other hears it. Then we delete it, and they its twin.
///
/// A macro, because the entities share their method names but no trait.
macro_rules! check_both_ways {
    ($js:expr, $channel:expr, $entity:expr, $twin:expr) => {{
        let (js, channel) = (&$js, $channel);
        let ((ours, theirs), (our_twin, their_twin)) = ($entity, $twin);
        let mut heard_by_js = js.listen(&theirs, "onUpdated", channel).await;
        ours.update().status("away").set_custom("by", "rust").await?;
        assert_has(&heard_by_js.next().await, &json!({"status": "away", "custom": {"by": "rust"}}));

        let mut heard = ours.refresh().await?.unwrap().on_updated();
        js.call(&theirs, "update", json!([{"custom": {"by": "js", "n": 2}}])).await;
        let changed = next(&mut heard).await;
        assert_eq!(changed.status(), Some("away"));
        assert_eq!(json!(changed.custom()), json!({"by": "js", "n": 2}));

        let mut deleted_for_js = js.listen(&theirs, "onDeleted", channel).await;
        ours.delete().await?;
        assert_eq!(deleted_for_js.next().await, Value::Null);

        let mut twin = our_twin.stream_updates();
        js.call(&their_twin, "delete", json!([])).await;
        assert!(next(&mut twin).await.is_none());
        Ok(())
    }};
}

#[tokio::test]
#[ignore = "needs Node"]
async fn user_changes_cross_both_ways() -> Result<()> {
    let pair = Pair::start().await;
    let ada = pair.chat.create_user("ada").name("Ada").email("ada@example.com").await?;
    let js_ada = pair.js.run("getUser", json!(["ada"])).await;
    assert_has(&js_ada, &json!({"name": "Ada", "email": "ada@example.com"}));
    let js_bo = pair.js.run("createUser", json!(["bo", {"name": "Bo", "type": "bot"}])).await;
    let bo = pair.chat.get_user("bo").await?.unwrap();
    assert_eq!((bo.name(), bo.kind()), (Some("Bo"), Some("bot")));
    check_both_ways!(pair.js, "ada", (ada, js_ada), (bo, js_bo))
}

#[tokio::test]
#[ignore = "needs Node"]
async fn channel_changes_cross_both_ways() -> Result<()> {
    let pair = Pair::start().await;
    assert_has(&pair.js_room, &json!({"name": "Room", "type": "group"}));
    let settings = json!([{"channelId": "hall", "channelData": {"description": "Loud"}}]);
    let js_hall = pair.js.run("createPublicConversation", settings).await;
    let hall = pair.chat.get_channel("hall").await?.unwrap();
    assert_eq!((hall.description(), hall.kind()), (Some("Loud"), Some("public")));
    check_both_ways!(pair.js, "room", (&pair.room, &pair.js_room), (hall, js_hall))
}

#[tokio::test]
#[ignore = "needs Node"]
async fn membership_changes_cross_both_ways() -> Result<()> {
    let pair = Pair::start().await;
    let mine = pair.room.join().kind("host").await?;
    let js_mine = pair.in_js_room("getMember", json!(["rust"])).await;
    assert_has(&js_mine, &json!({"type": "host", "user": {"id": "rust", "name": "rust"}}));
    let js_theirs = pair.in_js_room("join", json!([])).await;
    let theirs = pair.room.get_member("js").await?.unwrap();
    // The official client stores an empty status on joining, which we deliberately read as none.
    assert_eq!((js_theirs["status"].as_str(), theirs.status()), (Some(""), None));
    check_both_ways!(pair.js, "room", (mine, js_mine), (theirs, js_theirs))
}

#[tokio::test]
#[ignore = "needs Node"]
async fn our_invitation_is_received_and_accepted() -> Result<()> {
    let pair = Pair::start().await;
    let mut invitations = pair.js.listen(&pair.js.client["currentUser"], "onInvited", "js").await;
    let invited = pair.room.invite("js").await?;
    let expected = json!({"channelId": "room", "channelType": "group", "invitedByUserId": "rust"});
    assert_has(&invitations.next().await, &expected);
    let position = invited.last_read_message_timetoken().unwrap().to_string();
    let pending = json!([{"user": {"id": "js"}, "lastReadMessageTimetoken": position}]);
    assert_has(&pair.in_js_room("getInvitees", json!([])).await["members"], &pending);

    let mut updates = invited.on_updated();
    pair.in_js_room("join", json!([])).await;
    assert!(invited.is_pending() && !next(&mut updates).await.is_pending());

    // The official client drops an invitation whose channel type it does not know.
    pair.chat.create_channel("den").kind("secret").await?.invite_multiple(["js"]).await?;
    assert_has(&invitations.next().await, &json!({"channelId": "den", "channelType": "unknown"}));
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn their_invitation_is_received_and_accepted() -> Result<()> {
    let pair = Pair::start().await;
    let mut invitations = pair.chat.current_user().on_invited().await?;
    let user = pair.js.run("getUser", json!(["rust"])).await;
    let js_invited = pair.in_js_room("invite", json!([user])).await;
    let invitation = next(&mut invitations).await.unwrap();
    assert_eq!(invitation.channel_id(), "room");
    assert_eq!(invitation.channel_kind(), Some("group"));
    assert_eq!(invitation.inviter_id().unwrap(), "js");

    let invited = pair.room.get_invitees().await?.into_items().remove(0);
    let position = invited.last_read_message_timetoken().unwrap().to_string();
    assert_eq!(js_invited["lastReadMessageTimetoken"], position);
    let mut updates = pair.js.listen(&js_invited, "onUpdated", "room").await;
    invited.accept().await?;
    let accepted = updates.next().await;
    assert_ne!(accepted["status"], "pending");
    assert_eq!(accepted["lastReadMessageTimetoken"], position);
    assert_eq!(pair.in_js_room("getInvitees", json!([])).await["total"], 0);
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node"]
async fn both_derive_the_same_direct_channel() -> Result<()> {
    let server = LocalServer::start().await?;
    // By UTF-16 unit this id sorts before the last one below, and by byte after it.
    let js_id = "🦀";
    let js = Official::chat(server.url(), js_id).await;
    for (id, we_start) in [("ada", true), ("Łucja", false), ("ｚed", true)] {
        let chat = Chat::connect(server.config(id)).await?;
        let user = js.run("getUser", json!([id])).await;
        if we_start {
            chat.create_direct_conversation(js_id).await?;
        }
        let theirs = js.run("createDirectConversation", json!([{"user": user}])).await;
        let ours = chat.create_direct_conversation(js_id).await?;
        assert_has(&theirs["channel"], &json!({"id": ours.channel().id(), "type": "direct"}));
        let members = js.call(&theirs["channel"], "getMembers", json!([])).await;
        let mut members = column(&members["members"], "/user/id");
        members.sort_unstable();
        assert_eq!(members, [id, js_id]);
    }
    assert_eq!(js.run("getChannels", json!([])).await["total"], 3);
    Ok(())
}
