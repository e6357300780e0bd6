//! Invitations and conversations.

use pubnub_chat::{ErrorKind, Membership, Permissions};
use serde_json::json;

use crate::support::{Outcome, Seen, Stage, ids, in_set_ups, next, user_ids};

async fn an_invitation_is_received_and_accepted(stage: Stage) -> Outcome {
    let (bob, _) = stage.enter("bob").await?;
    let mut invitations = bob.current_user().on_invited().await?;
    stage.room.send_text("before the invitation").await?;
    let invited = stage.room.invite("bob").await?;
    assert_eq!(stage.room.get_invitees().await?.items(), std::slice::from_ref(&invited));
    assert_eq!(
        (invited.status(), invited.get_unread_messages_count().await?),
        (Some("pending"), 0)
    );

    let invitation = next(&mut invitations).await?;
    assert_eq!(
        (invitation.inviter_id().unwrap().as_str(), invitation.channel_kind()),
        ("alice", Some("unknown"))
    );
    let accepted =
        bob.current_user().get_membership(invitation.channel_id()).await?.unwrap().accept().await?;
    assert_eq!((accepted.status(), accepted.custom()), (None, invited.custom()));
    assert_eq!(stage.room.get_invitees().await?.total(), Some(0));
    Ok(())
}

async fn a_stale_invitation_neither_revives_nor_removes_a_membership(stage: Stage) -> Outcome {
    stage.beyond_member(&["alice"], "room", Permissions::MANAGE).await?;
    let invited = stage.room.invite("bob").await?;
    invited.decline().await?;
    assert_eq!(invited.accept().await.unwrap_err().kind(), ErrorKind::NotFound);

    stage.room.invite("bob").await?.accept().await?;
    assert_eq!(invited.decline().await.unwrap_err().kind(), ErrorKind::Conflict);
    assert!(stage.room.has_member("bob").await?);
    Ok(())
}

async fn members_are_untouched_and_not_told(stage: Stage) -> Outcome {
    stage.beyond_member(&["bob"], "room", Permissions::MANAGE).await?;
    stage.also_grant("bob", |token| token.may_notify(ids("u", 10))).await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let users = ids("u", 10);
    let active = room.add_members(&users[..3]).status("active").await?;

    let all = room.invite_multiple(&users).await?;
    assert_eq!(all[..3], active);
    assert!(all[3..].iter().all(Membership::is_pending));
    assert_eq!(room.invite(&users[0]).await?, active[0]);
    let notices: Vec<_> = tap.take().into_iter().filter(Seen::is_publish).collect();
    let mut told: Vec<_> =
        notices.iter().map(|notice| notice.path.split('/').nth(5).unwrap()).collect();
    told.sort_unstable();
    assert_eq!(told, users[3..]);
    if !stage.is_production() {
        assert_eq!(
            notices[0].body,
            json!({"type": "invite", "channelType": "unknown", "channelId": "room"})
        );
    }
    Ok(())
}

#[tokio::test]
async fn a_group_of_250_invites_everyone_and_sends_no_receipt() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, bob, _) = stage.enter_tapped("bob").await?;
    let users = ids("u", 250);
    let group = bob
        .create_group_conversation(&users)
        .id("team")
        .membership_custom(json!({"role": "host"}))
        .await?;

    assert_eq!(user_ids(group.invitees()), users);
    assert!(
        group
            .invitees()
            .iter()
            .all(|member| member.is_pending() && member.last_read_message_timetoken().is_some())
    );
    assert_eq!((group.channel().name(), group.channel().kind()), (Some("team"), Some("group")));
    assert_eq!(
        (group.host().status(), json!(group.host().custom())),
        (None, json!({"role": "host"}))
    );
    assert_eq!(
        (tap.count(Seen::is_publish), tap.count(|request| request.path.starts_with("/signal/"))),
        (250, 0)
    );
    Ok(())
}

async fn both_users_arrive_at_the_same_direct_channel(stage: Stage) -> Outcome {
    stage.beyond_member_direct("alice", "bob").await?;
    let first = stage.alice.create_direct_conversation("bob").name("Us").await?;
    let second =
        stage.enter("bob").await?.0.create_direct_conversation("alice").name("Ignored").await?;
    assert_eq!(first.channel().id(), "direct.6290047293405539");
    assert_eq!(second.channel(), first.channel());
    assert!(
        first.invitees()[0].is_pending()
            && !second.host().is_pending()
            && !second.invitees()[0].is_pending()
    );
    Ok(())
}

#[tokio::test]
async fn a_public_conversation_has_no_members_and_a_fresh_id() -> Outcome {
    let stage = Stage::new().await?;
    let lobby = stage.alice.create_public_conversation().await?;
    assert_eq!((lobby.kind(), lobby.name()), (Some("public"), Some(lobby.id().as_str())));
    assert_eq!(lobby.get_members().await?.total(), Some(0));
    assert_eq!(
        stage.alice.create_public_conversation().id("room").await.unwrap_err().kind(),
        ErrorKind::AlreadyExists
    );
    Ok(())
}

in_set_ups!([long_poll, websocket, production]:
    an_invitation_is_received_and_accepted,
);

in_set_ups!([long_poll, production]:
    a_stale_invitation_neither_revives_nor_removes_a_membership,
    members_are_untouched_and_not_told,
    both_users_arrive_at_the_same_direct_channel,
);
