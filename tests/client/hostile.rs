//! What a stranger keeps doing holds up nothing of the user's, and what is erased stays erased.

use std::time::Duration;

use pubnub_chat::{Chat, MembershipEntry, Route, SendState};
use serde_json::json;

use crate::support::{Outcome, Reply, Stage, in_set_ups, soon, until, until_list};

/// Each invitation comes before the history of the last one can have been read.
async fn open_the_list_amid_invitations(stage: &Stage, bob: &Chat) -> Outcome {
    stage.admin.set_memberships("bob", ["room"]).await?;
    stage.room.send_text("fine").await?;
    stage.server.faults_for("bob").delay_requests(Route::History, Duration::from_millis(500));
    let inviting = async {
        let mut turns = tokio::time::interval(Duration::from_millis(50));
        for id in (0..).map(|n| format!("bait{n}")) {
            stage.owner.create_channel(id.as_str()).await?;
            let invitation = MembershipEntry::new(&id).status("pending");
            stage.admin.set_memberships("bob", [invitation]).limit(1).await?;
            turns.tick().await;
        }
        Outcome::Ok(())
    };
    let mut list = tokio::select! {
        list = soon(bob.live_conversations()) => list?,
        failed = inviting => return failed,
    };
    let row = list.get("room").ok_or("not listed")?;
    assert!(row.is_exact() && row.unread_count() == 1);
    until_list(&mut list, |rows| rows.iter().any(|row| row.channel().id() == "bait5")).await;
    Ok(())
}

#[tokio::test]
async fn a_stream_of_invitations_does_not_keep_the_list_from_opening() -> Outcome {
    let stage = Stage::new().await?;
    open_the_list_amid_invitations(&stage, &stage.enter("bob").await?.0).await
}

#[tokio::test]
async fn nor_does_looking_for_the_notices_of_a_stream_of_invitations() -> Outcome {
    let stage = Stage::new().await?;
    let (bob, _) = stage.enter("bob").await?;
    bob.mute_user("eve").await?;
    open_the_list_amid_invitations(&stage, &bob).await
}

async fn erasing_a_message_ends_its_unconfirmed_send(stage: Stage) -> Outcome {
    stage.beyond_member(&["bob"], "room", pubnub_chat::Permissions::DELETE).await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    // The outbox looks for its message without actions, and only that read fails.
    tap.script(|request| match request.method.as_str() {
        _ if request.is_publish() => Reply::ForwardThen(Reply::response(504, "")),
        "GET" if request.path.starts_with("/v3/history/") => Reply::json(503, &json!({})),
        _ => Reply::Forward,
    });
    let queued = room.queue_text("regret").await?;
    until(async || queued.state() == SendState::Unconfirmed).await;

    room.get_history().await?.items().first().ok_or("not stored")?.erase().await?;
    assert_eq!(queued.state(), SendState::Sent, "it would be sent again");
    Ok(())
}

in_set_ups!([long_poll, production]: erasing_a_message_ends_its_unconfirmed_send);
