//! Tells the service of the mutes that were chosen on this device, at once or when it can.

use std::{
    collections::BTreeMap,
    sync::{Arc, Weak},
    time::Duration,
};

use tokio::sync::{Mutex, Notify};

use super::chat::{Chat, Client};
use crate::{
    conventions::{
        INTERNAL,
        moderation::{MUTED, mute_list_id, read_mute_list},
    },
    host,
    model::{Field, Owner, Patch, Record, Result, UserId},
    transport::Backoff,
};

const FIRST_PAUSE: Duration = Duration::from_millis(200);
/// Only a change of permissions can cure a refusal.
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_mins(5);

#[derive(Default)]
pub(crate) struct MuteSharing {
    /// One write at a time, so that an earlier choice cannot land after a later one.
    turn: Mutex<()>,
    left_over: Arc<Notify>,
}

/// Leaves to the background whatever is unshared when a call fails or is cancelled.
pub(crate) struct Handover(Arc<Notify>);

impl Drop for Handover {
    fn drop(&mut self) {
        self.0.notify_one();
    }
}

impl MuteSharing {
    pub(crate) fn handover(&self) -> Handover {
        Handover(self.left_over.clone())
    }
}

impl Chat {
    /// It makes no request if the service knows everything.
    pub(crate) async fn share_mutes(&self) -> Result<()> {
        let _turn = self.client.mute_sharing.turn.lock().await;
        let unshared = self.dialect().mutes.unshared();
        if unshared.is_empty() {
            return Ok(());
        }
        let list = Owner::User(mute_list_id(self.user_id()));
        self.rewrite_object(&list, None, |stored| Ok(changed_list(stored, &unshared))).await?;
        self.dialect().mutes.on_shared(unshared).await
    }

    pub(super) fn start_sharing_mutes(&self) {
        let (client, stopped) = (Arc::downgrade(&self.client), self.hub().stopped());
        let left_over = self.client.mute_sharing.left_over.clone();
        let pauses = Backoff::new(FIRST_PAUSE, self.client.max_reconnect_delay);
        self.client.transport.runtime().spawn(async move {
            let sharing = async {
                loop {
                    share_until_done(&client, &pauses).await;
                    left_over.notified().await;
                }
            };
            tokio::select! {
                () = sharing => {}
                () = stopped => {}
            }
        });
    }
}

/// It keeps the client alive for one attempt at most.
async fn share_until_done(client: &Weak<Client>, pauses: &Backoff) {
    let mut failures = 0_u32;
    while let Some(client) = client.upgrade() {
        let Err(error) = (Chat { client }).share_mutes().await else { return };
        failures = failures.saturating_add(1);
        let pause = if error.is_transient() {
            pauses.pause(failures, fastrand::u64(..)) + error.retry_after().unwrap_or_default()
        } else {
            tracing::warn!(%error, "the mute list could not be synced");
            PAUSE_AFTER_REFUSAL
        };
        host::sleep(pause).await;
    }
}

/// It builds on the stored list, so that another device's change is kept.
fn changed_list(stored: Option<&Record>, changes: &BTreeMap<UserId, bool>) -> Patch {
    let stored = stored.cloned().unwrap_or_default();
    let mut users = read_mute_list(&stored);
    for (user, is_muted) in changes {
        users.remove(user);
        users.extend(is_muted.then(|| user.clone()));
    }
    let ids: Vec<_> = users.iter().map(UserId::as_str).collect();
    let mut patch = Patch::default();
    patch.set_text(Field::Kind, Some(INTERNAL.into()));
    patch.set_custom(stored.custom.with(MUTED, Some(ids.join(",").into())));
    patch
}
