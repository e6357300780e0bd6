//! Ends saved drafts, and tells the lists.

use super::chat::Chat;
use crate::{
    live::engine::Notice,
    model::{ChannelId, Error, ErrorKind},
    store::{Erasure, SavedDraft},
    unsent::Unsent,
};

impl Chat {
    pub(crate) fn announce_draft(&self, channel: &ChannelId) {
        self.hub().notify(&Notice::Draft(channel.clone()));
    }

    /// The draft that was saved at `revision` has been published.
    pub(crate) async fn end_draft(&self, channel: &ChannelId, revision: i64) {
        let ending = self.client.drafts.end(channel, revision);
        self.announce_draft(channel);
        // The message is out, so a store that cannot be written is no failure of the call.
        let _ = ending.await;
    }

    /// `send` has entered the outbox. Gives the saved draft that it takes the place of.
    pub(crate) fn hand_over_draft(&self, send: &Unsent) -> Option<SavedDraft> {
        let draft = self.client.drafts.hand_over(&send.channel, send.content.options.ends_draft?);
        self.announce_draft(&send.channel);
        draft
    }

    /// `send` could not be recorded. If it was cancelled, the user wants neither.
    pub(crate) fn take_back_draft(&self, send: &Unsent, draft: Option<SavedDraft>, cause: &Error) {
        if let Some(draft) = draft.filter(|_| cause.kind() != ErrorKind::Cancelled) {
            self.client.drafts.take_back(&send.channel, draft);
            self.announce_draft(&send.channel);
        }
    }

    pub(crate) fn drop_saved_quotes(&self, erasure: &Erasure) {
        self.client.drafts.drop_quotes(erasure);
        self.announce_draft(&erasure.channel);
    }

    pub(crate) fn forget_drafts(&self) {
        self.client.drafts.clear().iter().for_each(|channel| self.announce_draft(channel));
    }
}
