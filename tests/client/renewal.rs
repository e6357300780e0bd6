//! The token provider.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering},
    },
    time::{Duration, SystemTime},
};

use base64::{Engine, engine::general_purpose::URL_SAFE};
use ciborium::Value as Cbor;
use parking_lot::Mutex;
use pubnub_chat::{Chat, Config, ConnectionState, Error, ErrorKind, LocalServer};

use crate::{
    support::{FOR_EVER, Outcome, StoppedClock, Tap, enter, next, reaches, settled, soon, until},
    tokens::Keyset,
};

/// Grants `bob` whichever channels are listed at the time.
#[derive(Clone)]
struct BackEnd {
    admin: Chat,
    channels: Arc<Mutex<Vec<&'static str>>>,
    is_reachable: Arc<AtomicBool>,
}

impl BackEnd {
    fn of(keyset: &Keyset) -> (Self, Config) {
        let back_end = Self {
            admin: keyset.admin.clone(),
            channels: Arc::new(Mutex::new(vec!["room"])),
            is_reachable: Arc::new(AtomicBool::new(true)),
        };
        let asked = back_end.clone();
        let config = keyset.server.config("bob").timeout(FOR_EVER).max_reconnect_delay(FOR_EVER);
        (back_end, config.token_provider(move || asked.clone().grant()))
    }

    async fn grant(self) -> Outcome<String> {
        if !self.is_reachable.load(Ordering::SeqCst) {
            return Err(io::Error::from(io::ErrorKind::NetworkUnreachable).into());
        }
        let channels = self.channels.lock().clone();
        Ok(self
            .admin
            .grant_token(Duration::from_mins(30))
            .chat_member("bob", channels)
            .await?
            .into())
    }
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
    back_end.is_reachable.store(false, Ordering::SeqCst);
    keyset.server.skip_time(FOR_EVER);
    let status = reaches(&bob, ConnectionState::Reconnecting).await;
    assert!(status.refused_channels().is_empty());
    assert_eq!(room.refresh().await.unwrap_err().kind(), ErrorKind::Network);
    let queued = room.queue_text("from the tunnel").await?;

    back_end.is_reachable.store(true, Ordering::SeqCst);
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
