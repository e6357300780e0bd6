//! The back end, whose records rest on memberships between ids that have no record of their own.

use pubnub_chat::{Backend, Chat, Config, Error, ErrorKind};

use crate::{
    support::{Outcome, ensure, eventually},
    wire::Wire,
};

/// With ids as long as a UUID, these fill a token, which must then fit into a record.
const CHANNELS: usize = 28;

pub(crate) async fn exercise(config: &Config, wire: &Wire) -> Outcome {
    let backend = Backend::new(Chat::connect(config.clone()).await?);
    let channels: Vec<_> =
        (0..CHANNELS).map(|_| format!("pubnub-chat-test-{:032x}", fastrand::u128(..))).collect();
    let outcome = admit_and_remove(&backend, wire, &channels).await;
    for channel in &channels {
        backend.delete_conversation(channel).await?;
    }
    outcome
}

async fn admit_and_remove(backend: &Backend, wire: &Wire, channels: &[String]) -> Outcome {
    let user = wire.id("guest");
    for channel in channels {
        backend.add_members(channel, [&user]).await?;
    }
    let (route, signed_in) = (backend.clone(), user.clone());
    let member = Chat::connect(wire.config_without_secret(&user).backend(move |request| {
        let reply = route.handle(&signed_in, request);
        async { Ok::<_, Error>(reply.await) }
    }))
    .await?;
    let room = member.channel(&channels[CHANNELS - 1]);
    let message = room.send_text("Hello").await?.toggle_reaction("wave").await?;
    ensure(message.toggle_reaction("wave").await?.reactions().is_empty(), "the reaction stayed")?;
    message.pin().await?;

    backend.remove_members(room.id(), [&user]).await?;
    let is_refused = async || match room.get_history().await {
        Err(error) if error.kind() == ErrorKind::AccessDenied => Ok(true),
        read => Ok(read.map(|_| false)?),
    };
    // A revoked token can work for a minute.
    for _ in 0..4 {
        if eventually(is_refused).await.is_ok() {
            return Ok(member.close().await?);
        }
    }
    Err("a removed member could still read".into())
}
