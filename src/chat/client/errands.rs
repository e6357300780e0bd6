//! Records that a member's token cannot write, and that the back end writes for them.

use std::sync::Arc;

use smol_str::SmolStr;

use super::chat::Chat;
use crate::{
    backend_format::{Errand, Terms, WireEntry},
    conventions::{is_internal_channel, names_its_users},
    live::engine::{Notice, OwnWrite},
    model::{ChannelId, Entry, Owner, Result, UserId},
    store::Choice,
    transport::BackendLink,
};

impl Chat {
    pub(crate) fn backend(&self) -> Option<&BackendLink> {
        self.client.transport.backend()
    }

    /// Starts from what an earlier run `stored`, and stores each change.
    pub(super) fn follow_terms(&self, mut stored: Option<Terms>) {
        let Some(backend) = self.backend() else { return };
        if let Some(stored) =
            stored.clone().filter(|_| self.client.transport.auth_token().is_none())
        {
            backend.terms.send_replace(stored);
        }
        let (mut changes, client) = (backend.terms.subscribe(), Arc::downgrade(&self.client));
        let mut keep = move |chat: Self, terms: Terms| {
            if stored.replace(terms.clone()).as_ref() != Some(&terms) {
                // If this write is lost, the next token brings them again.
                drop(
                    chat.client
                        .store
                        .as_ref()
                        .map(|store| store.choose(vec![Choice::Terms(terms)])),
                );
                // As after a mute, what each view shows must be worked out again.
                chat.hub().notify(&Notice::Mutes);
            }
        };
        let terms = changes.borrow_and_update().clone();
        keep(self.clone(), terms);
        self.client.transport.runtime().spawn(async move {
            while changes.changed().await.is_ok()
                && let Some(client) = client.upgrade()
            {
                let terms = changes.borrow_and_update().clone();
                keep(Self { client }, terms);
            }
        });
    }

    /// For an errand whose reply is a channel that it has written.
    pub(crate) async fn write_channel_through(
        &self,
        backend: &BackendLink,
        errand: &Errand,
    ) -> Result<Entry> {
        let started = self.hub().begin_write();
        let entry: Entry = backend.ask::<WireEntry>(errand).await?.into();
        let owner = Owner::Channel(ChannelId(entry.id.clone()));
        self.hub().wrote(started, [OwnWrite::Object(owner, Some(entry.record.clone()))]);
        Ok(entry)
    }

    /// Whether the token covers it with no record of the back end's that names this user.
    pub(crate) fn is_covered_by_pattern(&self, channel: &ChannelId) -> bool {
        names_its_users(channel)
            || is_internal_channel(channel.as_str())
            || self
                .backend()
                .is_some_and(|backend| backend.terms.borrow().is_open(channel.as_str()))
    }

    /// Says whether the back end has removed them. A token can remove its user's own membership,
    /// but cannot give up their place in a private channel.
    pub(super) async fn remove_rows_through_backend(
        &self,
        owner: &Owner,
        ids: &[SmolStr],
    ) -> Result<bool> {
        let Some(backend) = self.backend() else { return Ok(false) };
        let channels = ids.iter().cloned().map(ChannelId);
        let errands: Vec<_> = match owner {
            Owner::Channel(channel) => {
                let users = ids.iter().cloned().map(UserId).collect();
                vec![Errand::Remove { channel: channel.clone(), users }]
            }
            Owner::User(user)
                if user == self.user_id()
                    && channels.clone().all(|channel| self.is_covered_by_pattern(&channel)) =>
            {
                return Ok(false);
            }
            Owner::User(user) => channels
                .map(|channel| Errand::Remove { channel, users: vec![user.clone()] })
                .collect(),
        };
        for errand in &errands {
            backend.tell(errand).await?;
        }
        Ok(true)
    }
}
