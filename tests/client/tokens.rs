//! Granting tokens, and living under them.

use std::time::Duration;

use base64::{Engine, engine::general_purpose::URL_SAFE};
use pubnub_chat::{
    Attachment, ChannelId, Chat, Config, ConnectionState, Error, ErrorKind, Link as Target,
    LocalServer, Objects, Permissions, PushDevice, Resource, Token,
};

use crate::support::{
    FOR_EVER, Outcome, enter, ids, next, next_where, reaches, settled, until_list,
};

pub(crate) struct Keyset {
    pub(crate) server: LocalServer,
    pub(crate) admin: Chat,
}

impl Keyset {
    pub(crate) async fn start() -> Outcome<Self> {
        let server = LocalServer::builder().access_manager("secret").start().await?;
        let admin = Chat::connect(server.config("admin").secret_key("secret")).await?;
        admin.create_channel("room").name("Room").await?;
        Ok(Self { server, admin })
    }

    fn config(&self, user: &str, token: &Token) -> Config {
        self.server.config(user).auth_token(token).max_reconnect_delay(Duration::from_millis(50))
    }

    async fn member(&self, user: &str, channels: &[&str]) -> Outcome<Token> {
        Ok(self.admin.grant_token(FOR_EVER).chat_member(user, channels).await?)
    }
}

#[track_caller]
fn denied<T>(outcome: Result<T, Error>) -> String {
    let error = outcome.err().expect("it was allowed");
    assert_eq!(error.kind(), ErrorKind::AccessDenied, "{error}");
    error.to_string()
}

#[tokio::test]
async fn a_member_can_hold_a_whole_conversation() -> Outcome {
    let keyset = Keyset::start().await?;
    let direct = "direct.6290047293405539";
    assert_eq!(ChannelId::direct("bob", "alice"), direct);
    let alices = keyset
        .admin
        .grant_token(FOR_EVER)
        .chat_member("alice", ["room", direct])
        .may_notify(["bob"])
        .channel(direct, Permissions::UPDATE)
        .await?;
    let (alice, room) = enter(keyset.config("alice", &alices)).await?;
    let (bob, bobs_room) = enter(
        keyset
            .config("bob", &keyset.member("bob", &["room", direct]).await?)
            .sync_muted_users(true),
    )
    .await?;
    let me = bob.current_user();
    let (mut list, mut mentions, mut invitations, _restrictions) = tokio::try_join!(
        bob.live_conversations(),
        me.on_mentioned(),
        me.on_invited(),
        me.on_restriction_changed()
    )?;
    room.join().await?;
    room.invite("bob").await?;
    let mine = me
        .get_membership(next(&mut invitations).await?.channel_id())
        .await?
        .unwrap()
        .accept()
        .await?;
    let (mut typing, mut present, members, _timeline) = tokio::try_join!(
        bobs_room.on_typing_changed(),
        room.on_presence_changed(),
        bobs_room.live_members(),
        bobs_room.live_timeline()
    )?;
    assert_eq!(members.items().len(), 2);
    next_where(&mut present, |users| users.contains(me.id())).await;

    let mut draft = room.draft();
    draft.update("Hi @bo");
    assert_eq!(next(&mut typing).await, ["alice"]);
    draft.insert_suggested_mention(&draft.suggestions(6).await?[0])?;
    draft.attach(Attachment::bytes("a.txt", "file"));
    draft.send().await?;
    let message = next(&mut mentions).await?.get_message().await?.unwrap();
    assert_eq!(
        (message.elements()[1].link(), message.files()[0].download().await?),
        (Some(&Target::user("bob")), b"file".to_vec())
    );
    until_list(&mut list, |rows| {
        rows.first().is_some_and(|row| row.has_unread_mention() && row.is_exact())
    })
    .await;
    assert_eq!(
        (
            mine.get_unread_messages_count().await?,
            bob.get_unread_messages_counts().await?[0].count()
        ),
        (1, 1)
    );
    mine.set_last_read_message(&message).await?;

    let thread = message.thread()?;
    let (_replies, _present) =
        tokio::try_join!(thread.live_messages(), thread.on_presence_changed())?;
    message
        .reply_in_thread("reply")
        .await?
        .edit_text("edited")
        .await?
        .toggle_reaction("x")
        .await?
        .delete()
        .await?;
    message.report("rude").await?;
    bob.mute_user("eve").await?;
    bob.register_push_channels(&PushDevice::fcm("device"), ["room", "bob"]).await?;
    me.update().name("Bob").await?;
    alice.create_direct_conversation("bob").await?.channel().send_text("psst").await?;
    until_list(&mut list, |rows| rows[0].peer().is_some_and(|peer| peer.name() == Some("alice")))
        .await;

    bob.reconnect();
    settled(&bob).await;
    assert!(
        bob.status().error().is_none() && bob.status().refused_channels().is_empty(),
        "{:?}",
        bob.status()
    );
    bobs_room.leave().await?;
    Ok(())
}

#[tokio::test]
async fn a_member_can_do_nothing_else_and_is_told_what_is_missing() -> Outcome {
    let keyset = Keyset::start().await?;
    let (bob, room) = enter(keyset.config("bob", &keyset.member("bob", &["room"]).await?)).await?;
    let message = room.send_text("hi").attach(Attachment::bytes("a", "a")).await?;
    keyset.admin.create_channel("vault").await?.add_members(["bob"]).await?;
    let vault = bob.current_user().get_membership("vault").await?.unwrap().channel().clone();
    for (error, expected) in [
        (denied(vault.send_text("x").await), "`write` on vault"),
        (denied(vault.queue_text("x").await?.sent().await), "`write` on vault"),
        (denied(vault.get_history().await), "`read` on vault"),
        (denied(vault.on_message_received().await), "`read` on vault"),
        (denied(vault.who_is_present().await), "`read` on vault"),
        (denied(vault.get_files().await), "`read` on vault"),
        (denied(vault.get_members().await), "`get` on vault"),
        (denied(vault.join().await), "`join` on vault"),
        (
            denied(bob.register_push_channels(&PushDevice::fcm("d"), ["vault"]).await),
            "`read` on vault",
        ),
        (denied(room.update().name("Mine").await), "`update` on room"),
        (denied(message.pin().await), "`update` on room"),
        (denied(room.delete().await), "`delete` on room"),
        (denied(message.erase().delete_files(false).await), "`delete` on room"),
        (denied(message.files()[0].delete().await), "`delete` on room"),
        (
            denied(message.toggle_reaction("x").await?.toggle_reaction("x").await),
            "`delete` on room",
        ),
        (denied(room.remove_members(["eve"]).await), "`manage` on room"),
        (
            denied(room.get_message_reports_history().await),
            "`read` on PUBNUB_INTERNAL_MODERATION_room",
        ),
        (denied(room.invite("eve").await), "`write` on eve"),
        (denied(bob.get_user("admin").await), "`get` on admin"),
        (denied(bob.current_user().delete().await), "`delete` on bob"),
        (denied(bob.get_channel_group("team").add_channels(["room"]).await), "`manage` on :team"),
    ] {
        assert!(error.contains(expected), "{error} lacks {expected}");
    }
    assert_eq!(
        bob.grant_token(FOR_EVER).chat_member("bob", ["vault"]).await.unwrap_err().field(),
        Some("secret_key")
    );
    Ok(())
}

#[tokio::test]
async fn ids_stay_text_in_patterns() -> Outcome {
    let keyset = Keyset::start().await?;
    let grant = keyset
        .admin
        .grant_token(FOR_EVER)
        .chat_member("bob", ["a.b", "room", "(x|y)+$"])
        .prefix(Resource::Channel, "pub.", Permissions::GET);
    let objects = Objects::new(keyset.config("bob", &grant.await?))?;
    let thread = |channel: &str| format!("PUBNUB_INTERNAL_THREAD_{channel}_17000000000000000");
    for (channel, allowed) in [
        (thread("a.b"), true),
        (thread("(x|y)+$"), true),
        (thread("room"), true),
        ("pub.lic".into(), true),
        (thread("aXb"), false),
        (thread("x"), false),
        (thread("room_1"), false),
        (thread("room2"), false),
        (thread("ballroom"), false),
        (format!("x{}", thread("room")), false),
        (thread("room") + "x", false),
        ("public".into(), false),
    ] {
        let expected = if allowed { ErrorKind::NotFound } else { ErrorKind::AccessDenied };
        assert_eq!(objects.get_channel(&channel).await.unwrap_err().kind(), expected, "{channel}");
    }
    Ok(())
}

#[tokio::test]
async fn a_token_reads_back_and_bad_grants_make_no_request() -> Outcome {
    let keyset = Keyset::start().await?;
    let grant = || keyset.admin.grant_token(Duration::from_secs(61));
    let granted = grant()
        .authorized_user("bob")
        .channel_group("team", Permissions::READ)
        .channel_group("team", Permissions::MANAGE)
        .meta("plan", "free")
        .await?;
    let token: Token = granted.as_str().trim_end_matches('=').parse()?;
    assert_eq!(
        token.expires_at().unwrap().duration_since(token.issued_at().unwrap())?,
        Duration::from_mins(2)
    );
    assert_eq!(
        (token.authorized_user().unwrap().as_str(), token.meta("plan").unwrap()),
        ("bob", &"free".into())
    );
    let [entry] = token.grants() else { panic!("{token:?}") };
    assert_eq!(
        (entry.resource(), entry.name(), entry.is_pattern(), entry.permissions()),
        (Resource::ChannelGroup, "team", false, Permissions::READ | Permissions::MANAGE)
    );
    assert!(!format!("{token:?}").contains(token.as_str()) && Token::parse("no token").is_err());

    for (grant, field) in [
        (grant(), "permissions"),
        (grant().user("bob", Permissions::WRITE), "permissions"),
        (grant().chat_member("bob", ids("channel-", 300)), "permissions"),
        (grant().chat_member("bob", ["a"]).authorized_user("eve"), "authorized_user"),
        (grant().chat_member("bob", ["*"]), "channel id"),
        (grant().chat_member("room-pnpres", ["a"]), "user id"),
        (keyset.admin.grant_token(Duration::ZERO).chat_member("bob", ["a"]), "ttl"),
        (keyset.admin.grant_token(Duration::MAX).chat_member("bob", ["a"]), "ttl"),
    ] {
        assert_eq!(grant.await.unwrap_err().field(), Some(field));
    }
    let largest = grant().chat_member("bob", ids("channel-", 100)).await?;
    assert!(largest.as_str().len() <= 11 * 1024);
    Ok(())
}

#[tokio::test]
async fn a_missing_forged_altered_or_borrowed_token_is_refused() -> Outcome {
    let (keyset, other) =
        (Keyset::start().await?, LocalServer::builder().access_manager("other").start().await?);
    let token = keyset.member("bob", &["room"]).await?;
    let forger = Chat::connect(other.config("admin").secret_key("other")).await?;
    let read = async |config| Objects::new(config)?.get_channel("room").await;
    read(keyset.config("bob", &token)).await?;
    denied(read(keyset.server.config("bob")).await);
    denied(read(keyset.config("eve", &token)).await);
    denied(
        read(
            keyset.config("bob", &forger.grant_token(FOR_EVER).chat_member("bob", ["room"]).await?),
        )
        .await,
    );
    denied(
        read(
            Config::new("another-keyset", "bob")
                .origin(keyset.server.url())
                .auth_token(token.as_str()),
        )
        .await,
    );
    let (bytes, objects) = (URL_SAFE.decode(token.as_str())?, keyset.server.config("bob"));
    for at in (0..bytes.len()).step_by(3) {
        let mut altered = bytes.clone();
        altered[at] ^= 1;
        denied(read(objects.clone().auth_token(URL_SAFE.encode(altered))).await);
    }
    Ok(())
}

#[tokio::test]
async fn revocation_and_expiry_end_waiting_polls_and_sockets() -> Outcome {
    let keyset = Keyset::start().await?;
    for (by_socket, revokes) in [(false, true), (true, true), (false, false), (true, false)] {
        let token = keyset.member("bob", &["room"]).await?;
        let config = keyset.config("bob", &token);
        let (bob, room) =
            enter(if by_socket { config.websocket(keyset.server.websocket_url()) } else { config })
                .await?;
        let mut messages = room.on_message_received().await?;
        assert!(
            denied(room.on_message_reported().await)
                .contains("`read` on PUBNUB_INTERNAL_MODERATION_room")
        );
        if revokes {
            keyset.admin.revoke_token(&token).await?;
        } else {
            keyset.server.skip_time(FOR_EVER);
        }
        next_where(&mut bob.on_status(), |status| status.state() == ConnectionState::Denied).await;
        assert!(denied(room.refresh().await).contains(if revokes { "revoked" } else { "expired" }));

        keyset.admin.get_channel("room").await?.unwrap().send_text("missed").await?;
        bob.set_auth_token(keyset.member("bob", &["room"]).await?.as_str());
        reaches(&bob, ConnectionState::Connected).await;
        assert_eq!(next(&mut messages).await?.text(), "missed");
    }
    Ok(())
}
