//! What this client remembers of threads, so that only a first reply costs more than its publish.

use parking_lot::Mutex;
use smol_str::SmolStr;

use super::{chat::Chat, setting_writes::unless_refused};
use crate::{
    conventions::references::thread_parent,
    live::followers::conversations::options::FollowedThreads,
    model::{ChannelId, Key, Owner, Recent, Result, Setting, Switch, UserId},
};

#[derive(Default)]
pub(crate) struct OwnThreads {
    /// A thread that the token does not let the user follow counts as followed.
    pub(crate) followed: FollowedThreads,
    /// Who is to be told when each begins: the author of its message, which history may not have yet.
    pub(crate) authors: Mutex<Recent<ChannelId, Option<UserId>>>,
}

impl OwnThreads {
    pub(super) fn on_removed(&self, membership: &Key) {
        if let Key::Membership(_, channel) = membership
            && thread_parent(channel).is_some()
        {
            self.followed.lock().insert(channel.clone(), false);
        }
    }
}

impl Chat {
    /// The notices that made the user follow a thread stay on their inbox, and would do so again.
    pub(super) async fn note_unfollowing(&self, owner: &Owner, ids: &[SmolStr]) -> Result<()> {
        for id in ids {
            if let Key::Membership(user, channel) = owner.membership(id)
                && user == *self.user_id()
                && thread_parent(&channel).is_some()
            {
                let left = Setting::new(&channel, Switch::Unfollowed);
                let noted = self.apply_setting(&left, true).await;
                unless_refused("leaving a thread was not recorded", noted)?;
            }
        }
        Ok(())
    }
}
