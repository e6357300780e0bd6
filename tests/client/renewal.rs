//! The token provider.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::{Duration, SystemTime},
};

use base64::{Engine, engine::general_purpose::URL_SAFE};
use ciborium::Value as Cbor;
use parking_lot::Mutex;
use pubnub_chat::{Chat, Config, ConnectionState, Error, ErrorKind, Link, LocalServer, SendState};

use crate::{
    conversations::shown,
    support::{
        FOR_EVER, Outcome, Reply, Seen, StoppedClock, Tap, enter, next, next_where, reaches,
        settled, soon, until, until_list,
    },
    tokens::Keyset,
};

#[derive(Debug, Clone, Copy)]
pub(crate) enum Answer {
    Token,
    Unreachable,
    Outage,
    SignedOut,
    /// The error of a `reqwest` call that is answered with this status.
    Status(u16),
}

/// Grants `bob` whichever channels are listed at the time.
#[derive(Clone)]
pub(crate) struct BackEnd {
    admin: Chat,
    channels: Arc<Mutex<Vec<&'static str>>>,
    answer: Arc<Mutex<Answer>>,
    asked: Arc<AtomicUsize>,
}

impl BackEnd {
    pub(crate) fn of(keyset: &Keyset) -> (Self, Config) {
        let back_end = Self {
            admin: keyset.admin.clone(),
            channels: Arc::new(Mutex::new(vec!["room"])),
            answer: Arc::new(Mutex::new(Answer::Token)),
            asked: Arc::default(),
        };
        let asked = back_end.clone();
        let config = keyset.server.config("bob").timeout(FOR_EVER).max_reconnect_delay(FOR_EVER);
        (back_end, config.token_provider(move || asked.clone().grant()))
    }

    pub(crate) fn grants(&self, channels: &[&'static str]) {
        *self.channels.lock() = channels.to_vec();
    }

    pub(crate) fn answers(&self, answer: Answer) {
        *self.answer.lock() = answer;
    }

    /// How often it was asked since the last call.
    fn asked(&self) -> usize {
        self.asked.swap(0, Ordering::SeqCst)
    }

    async fn grant(self) -> Outcome<String> {
        self.asked.fetch_add(1, Ordering::SeqCst);
        let (answer, channels) = (*self.answer.lock(), self.channels.lock().clone());
        Err(match answer {
            Answer::Token => {
                let grant = self.admin.grant_token(Duration::from_mins(30));
                return Ok(grant.chat_member("bob", channels).may_notify(["eve"]).await?.into());
            }
            Answer::Unreachable => io::Error::from(io::ErrorKind::NetworkUnreachable).into(),
            Answer::Outage => Error::outage("down for repairs").into(),
            Answer::SignedOut => Error::signed_out().into(),
            Answer::Status(status) => {
                let response = reqwest::Response::from(Reply::response(status, "").map(|_| ""));
                response.error_for_status().unwrap_err().into()
            }
        })
    }
}

#[tokio::test]
async fn a_refused_call_does_not_delay_the_token_for_a_new_channel() -> Outcome {
    let keyset = Keyset::start().await?;
    let (back_end, config) = BackEnd::of(&keyset);
    let (bob, _) = enter(config).await?;
    let _clock = StoppedClock::new();
    for _ in 0..20 {
        assert_eq!(bob.get_user("admin").await.unwrap_err().status(), Some(403));
    }
    assert!(bob.channel("new").send_text("too early").await.is_err());
    assert_eq!(back_end.asked(), 1 + 3 + 1);

    back_end.grants(&["room", "new"]);
    assert_eq!(bob.channel("new").queue_text("hi").await?.sent().await?.text(), "hi");
    assert_eq!(back_end.asked(), 1);
    Ok(())
}

#[tokio::test]
async fn an_app_can_tell_an_outage_of_its_back_end_from_being_signed_out() -> Outcome {
    use Answer::{Outage, SignedOut, Status};
    let keyset = Keyset::start().await?;
    let outages = [Status(503), Status(408), Status(429), Outage].map(|answer| (answer, false));
    let denials = [Status(401), Status(403), SignedOut].map(|answer| (answer, true));
    for (answer, is_signed_out) in outages.into_iter().chain(denials) {
        let (back_end, config) = BackEnd::of(&keyset);
        let (bob, room) = enter(config.retries(0)).await?;
        let _messages = room.on_message_received().await?;
        back_end.answers(answer);
        keyset.server.skip_time(FOR_EVER);
        let status = next_where(&mut bob.on_status(), |status| status.error().is_some()).await;
        let kind = if is_signed_out { ErrorKind::AccessDenied } else { ErrorKind::Network };
        for error in [
            status.error().unwrap(),
            &room.refresh().await.unwrap_err(),
            &bob.refresh_token().await.unwrap_err(),
        ] {
            assert_eq!((error.kind(), error.is_signed_out()), (kind, is_signed_out), "{answer:?}");
        }
        back_end.answers(Answer::Token);
        bob.refresh_token().await?;
        assert!(reaches(&bob, ConnectionState::Connected).await.error().is_none());
        assert!(!bob.get_user("admin").await.unwrap_err().is_signed_out());
    }
    assert_eq!(keyset.admin.refresh_token().await.unwrap_err().kind(), ErrorKind::InvalidInput);
    Ok(())
}

#[tokio::test]
async fn texts_and_read_positions_outlast_an_outage_signing_out_and_a_restart() -> Outcome {
    let keyset = Keyset::start().await?;
    let (store, (back_end, config)) = (tempfile::tempdir()?, BackEnd::of(&keyset));
    let config = config.store(store.path()).cipher_key("key").retries(0);
    let (bob, room) = enter(config.clone()).await?;
    let (membership, read) = (room.join().await?, room.send_text("read").await?);
    back_end.answers(Answer::Status(503));
    keyset.server.skip_time(FOR_EVER);
    let queued = room.queue_text("waiting").await?;
    membership.set_last_read_message(&read).await?;
    until(async || queued.error().is_some()).await;
    bob.close().await?;

    back_end.answers(Answer::SignedOut);
    let bob = Chat::connect(config).await?;
    let queued = bob.outbox().remove(0);
    until(async || queued.error().is_some_and(|error| error.is_signed_out())).await;
    back_end.answers(Answer::Token);
    bob.refresh_token().await?;
    assert_eq!(soon(queued.sent()).await?.text(), "waiting");
    until(async || {
        let stored = keyset.admin.channel("room").get_member("bob").await.unwrap().unwrap();
        stored.last_read_message_timetoken() == Some(read.timetoken())
    })
    .await;
    Ok(())
}

#[tokio::test]
async fn a_queued_text_fails_only_once_a_later_token_is_refused_too() -> Outcome {
    let keyset = Keyset::start().await?;
    let (back_end, config) = BackEnd::of(&keyset);
    let (bob, _) = enter(config).await?;
    let (vault, _clock) = (bob.channel("vault"), StoppedClock::new());
    for _ in 0..3 {
        vault.send_text("no").await.unwrap_err();
    }
    back_end.asked();
    let queued = vault.queue_text("later").await?;
    while queued.error().is_none() {
        tokio::task::yield_now().await;
    }
    assert_eq!((queued.state(), back_end.asked()), (SendState::Queued, 0));

    tokio::time::advance(Duration::from_secs(2)).await;
    assert_eq!(queued.sent().await.unwrap_err().status(), Some(403));
    assert_eq!(back_end.asked(), 1);
    Ok(())
}

#[tokio::test]
async fn a_mention_waits_for_the_token_that_its_message_did_not_need() -> Outcome {
    let keyset = Keyset::start().await?;
    let (back_end, config) = BackEnd::of(&keyset);
    let narrow = keyset.admin.grant_token(FOR_EVER).chat_member("bob", ["room"]).await?;
    let (bob, room) = enter(config.auth_token(&narrow).retries(0)).await?;
    let eve = Chat::connect(keyset.server.config("eve").secret_key("secret")).await?;
    let mut mentions = eve.current_user().on_mentioned().await?;
    back_end.answers(Answer::SignedOut);
    let mut draft = room.draft();
    draft.update("eve");
    draft.add_mention(0..3, Link::user("eve"))?;
    let message = draft.send().await?;
    assert_eq!(back_end.asked(), 1);

    back_end.answers(Answer::Token);
    bob.refresh_token().await?;
    assert_eq!(
        next(&mut mentions).await?.get_message().await?.unwrap().timetoken(),
        message.timetoken()
    );
    Ok(())
}

#[tokio::test]
async fn an_invitation_loads_with_one_token_beside_a_channel_that_stays_refused() -> Outcome {
    let keyset = Keyset::start().await?;
    let (tap, (back_end, config)) = (Tap::before(&keyset.server).await?, BackEnd::of(&keyset));
    let (bob, _) = enter(config.origin(tap.url())).await?;
    keyset.admin.create_channel("vault").await?.add_members(["bob"]).await?;
    let new = keyset.admin.create_channel("new").await?;
    let mut list = bob.live_conversations().await?;
    assert!(list.items()[0].is_refused());

    back_end.grants(&["room", "new"]);
    tap.take();
    new.invite("bob").await?;
    new.send_text("welcome").await?;
    until_list(&mut list, |rows| shown(rows)[0] == ("new", "welcome", 1)).await;
    let is_its_handshake = |seen: &Seen| seen.is_handshake() && seen.path.contains("new");
    assert_eq!(tap.count(is_its_handshake), 2);
    assert!(!list.items()[0].is_refused() && list.items()[1].is_refused());
    Ok(())
}

#[tokio::test]
async fn a_refresh_retries_a_refused_channel_at_once_and_only_once() -> Outcome {
    let keyset = Keyset::start().await?;
    let (tap, (back_end, config)) = (Tap::before(&keyset.server).await?, BackEnd::of(&keyset));
    let (bob, room) = enter(config.origin(tap.url())).await?;
    let _changes = bob.channel("vault").on_updated();
    reaches(&bob, ConnectionState::Denied).await;
    let _clock = StoppedClock::new();
    back_end.asked();
    tap.take();
    bob.refresh_token().await?;
    while tap.count(Seen::is_handshake) == 0 {
        room.refresh().await?;
    }
    // These round trips give a loop the time to show.
    for _ in 0..5 {
        room.refresh().await?;
    }
    assert_eq!((back_end.asked(), tap.count(Seen::is_handshake)), (1, 1));

    back_end.grants(&["room", "vault"]);
    bob.refresh_token().await?;
    reaches(&bob, ConnectionState::Connected).await;
    assert_eq!(back_end.asked(), 1);
    Ok(())
}

#[tokio::test]
async fn a_forbidden_call_does_not_block_the_next_expiry() -> Outcome {
    let keyset = Keyset::start().await?;
    let (bob, room) = enter(BackEnd::of(&keyset).1).await?;
    let _clock = StoppedClock::new();
    assert_eq!(bob.get_user("admin").await.unwrap_err().kind(), ErrorKind::AccessDenied);
    keyset.server.skip_time(FOR_EVER);
    assert_eq!(room.send_text("still here").await?.text(), "still here");
    Ok(())
}

#[tokio::test]
async fn a_provider_with_no_network_is_an_outage_that_reconnecting_ends() -> Outcome {
    let keyset = Keyset::start().await?;
    let (back_end, config) = BackEnd::of(&keyset);
    let (bob, room) = enter(config.retries(0)).await?;
    let mut messages = room.on_message_received().await?;
    back_end.answers(Answer::Unreachable);
    keyset.server.skip_time(FOR_EVER);
    let status = reaches(&bob, ConnectionState::Reconnecting).await;
    assert!(status.refused_channels().is_empty());
    assert_eq!(room.refresh().await.unwrap_err().kind(), ErrorKind::Network);
    let queued = room.queue_text("from the tunnel").await?;

    back_end.answers(Answer::Token);
    bob.reconnect();
    assert!(room.refresh().await?.is_some());
    assert_eq!(next(&mut messages).await?, soon(queued.sent()).await?);
    Ok(())
}

#[tokio::test]
async fn a_new_token_retries_the_refused_channels() -> Outcome {
    let keyset = Keyset::start().await?;
    let (back_end, config) = BackEnd::of(&keyset);
    let vault = keyset.admin.create_channel("vault").await?;
    let (bob, room) = enter(config).await?;
    let mut changes = bob.channel("vault").on_updated();
    reaches(&bob, ConnectionState::Denied).await;

    let clock = StoppedClock::new();
    back_end.channels.lock().push("vault");
    keyset.server.skip_time(FOR_EVER);
    room.refresh().await?;
    reaches(&bob, ConnectionState::Connected).await;
    drop(clock);
    settled(&bob).await;
    assert_eq!(next(&mut changes).await, vault);
    Ok(())
}

#[tokio::test]
async fn the_provider_is_asked_before_a_token_expires_with_no_refusal() -> Outcome {
    let server = LocalServer::start().await?;
    let tap = Tap::before(&server).await?;
    let seconds_ago = SystemTime::UNIX_EPOCH.elapsed()?.as_secs() - 55;
    let fields = [("v", 2), ("t", seconds_ago), ("ttl", 1)]
        .map(|(key, value)| (Cbor::Bytes(key.into()), value.into()));
    let mut nearly_expired = Vec::new();
    ciborium::into_writer(&Cbor::Map(fields.into()), &mut nearly_expired)?;
    let asked = Arc::new(AtomicUsize::new(0));
    let counter = asked.clone();
    let provider = move || {
        std::future::ready(Ok::<_, Error>(format!(
            "fresh-{}",
            counter.fetch_add(1, Ordering::SeqCst)
        )))
    };
    let chat = Chat::connect(
        tap.config("bob").auth_token(URL_SAFE.encode(nearly_expired)).token_provider(provider),
    )
    .await?;
    assert_eq!(asked.load(Ordering::SeqCst), 0);
    until(async || asked.load(Ordering::SeqCst) == 1).await;
    soon(chat.get_user("bob")).await?;
    assert_eq!(tap.take().pop().unwrap().query["auth"], "fresh-0");
    Ok(())
}
