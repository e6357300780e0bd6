//! Checks the client, and each guess about the service, against a keyset of your own, named by the
//! `PUBNUB_…` variables.
//!
//! `cargo test --test keyset -- --ignored --nocapture`

mod backend;
mod basics;
mod features;
mod guesses;
mod support;
mod wire;

use std::panic::AssertUnwindSafe;

use futures::FutureExt;
use pubnub_chat::{Config, Objects};

use self::{
    support::{Findings, Outcome},
    wire::Wire,
};

/// The users that the steps may create, after the room's id.
const USERS: [&str; 7] = ["host", "guest", "a", "b", "c", "d", "e"];

#[tokio::test]
#[ignore = "needs PUBNUB_SUBSCRIBE_KEY and PUBNUB_PUBLISH_KEY"]
async fn the_client_and_its_guesses_hold_on_this_keyset() -> Outcome {
    let room = format!("pubnub-chat-test-{:016x}", fastrand::u64(..));
    let users = USERS.map(|role| format!("{room}-{role}"));
    let config = Config::from_env()?.user_id(&users[0]);
    let (wire, mut findings) = (Wire::from_env(&room)?, Findings::default());

    // A failed assertion must not skip the clean-up.
    let basics =
        basics::exercise(config.clone(), room.clone(), [users[0].clone(), users[1].clone()]);
    let basics = AssertUnwindSafe(basics).catch_unwind().await;
    findings.step("Entities, streams and messages", basics.unwrap_or(Err("see above".into())));
    let outcome = features::exercise(&config, &wire, &mut findings).await;
    findings.step("Setting up for the features", outcome);
    if wire.secret_key.is_some() {
        findings.step("The back end", backend::exercise(&config, &wire).await);
    } else {
        support::skip("The back end", "PUBNUB_SECRET_KEY");
    }
    guesses::settle(&config, &wire, &mut findings).await;
    findings.step("Cleaning up", clean_up(&Objects::new(config)?, &room, &users).await);

    assert!(findings.failed.is_empty(), "these failed or differ: {:#?}", findings.failed);
    Ok(())
}

async fn clean_up(objects: &Objects, room: &str, users: &[String]) -> Outcome {
    for channel in
        [room.to_owned(), format!("{room}-list"), format!("PUBNUB_INTERNAL_MODERATION_{room}")]
    {
        let members = objects.get_members(&channel).stream().into_vec().await?;
        for batch in members.chunks(100) {
            objects.remove_members(&channel, batch.iter().map(|member| member.user().id())).await?;
        }
        objects.remove_channel(&channel).await?;
    }
    for user in users {
        objects.remove_user(user).await?;
    }
    Ok(objects.remove_user(format!("PN_PRV.{}.mute1", users[1])).await?)
}
