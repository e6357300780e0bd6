//! What a back end must remember: who is admitted where, their tokens and their devices.
//!
//! Any token can list every user and channel, but not their memberships. So each fact is a
//! membership between two stand-ins, whose ids are digests that no token covers. These ids and the
//! custom data are a stored format, which every copy and release of a back end must read alike.

pub(crate) mod admissions;
mod books;
pub(crate) mod devices;
pub(crate) mod threads;
pub(crate) mod tokens;

use std::time::Duration;

use futures_util::{
    StreamExt,
    future::{BoxFuture, join, try_join},
    stream,
};

use crate::{
    chat::client::chat::Chat,
    model::{ChannelId, Result, Stamp, UserId},
    transport::CONCURRENT_REQUESTS,
};

/// By then, a read that trailed a change has ended, and what it led to has been recorded.
const SECOND_SWEEP: Duration = Duration::from_secs(6);

/// Ends what `user` holds from before a change to their records: every token, and the pushes of
/// the channel that they have `lost`. It is safe to repeat.
pub(crate) async fn withdraw(chat: &Chat, user: &UserId, lost: Option<&ChannelId>) -> Result<()> {
    let epoch = tokens::begin_epoch(chat, user).await?;
    let stopping = async {
        match lost {
            Some(channel) => devices::stop_pushes(chat, user, channel).await,
            None => Ok(()),
        }
    };
    let (revoked, stopped) = join(tokens::revoke_before(chat, user, epoch), stopping).await;
    chat.client.transport.runtime().spawn(sweep_again(chat.clone(), user.clone(), epoch));
    revoked.and(stopped)
}

/// Whether a token or a device of this user is on record.
pub(crate) async fn knows(chat: &Chat, user: &UserId) -> Result<bool> {
    let (has_token, devices) =
        try_join(tokens::is_any_live(chat, user), devices::of_user(chat, user)).await?;
    Ok(has_token || !devices.is_empty())
}

async fn sweep_again(chat: Chat, user: UserId, epoch: Stamp) {
    crate::host::sleep(SECOND_SWEEP).await;
    if let Err(error) = tokens::revoke_before(&chat, &user, epoch).await {
        tracing::warn!(error = %error.for_log(), "a user's tokens were not checked again");
    }
}

/// Tries every step, a few at a time, and gives the first failure.
pub(crate) fn try_all<'a>(
    steps: impl IntoIterator<Item = impl Future<Output = Result<()>> + Send + 'a>,
) -> BoxFuture<'a, Result<()>> {
    let steps = stream::iter(Vec::from_iter(steps)).buffer_unordered(CONCURRENT_REQUESTS);
    Box::pin(async { steps.collect::<Vec<_>>().await.into_iter().collect() })
}
