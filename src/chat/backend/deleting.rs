//! Deleting a conversation so that nothing of it is found under its id again.

use std::collections::BTreeSet;

use super::{Backend, access::check_conversation};
use crate::{
    chat::ledger::{admissions, devices, threads, try_all},
    codec::RawAction,
    conventions::{
        moderation::moderation_channel,
        references::{THREAD_MARK, THREAD_PREFIX, is_within, thread_id},
    },
    model::{ChannelId, ErrorKind, Filter, Result, UserId},
};

impl Backend {
    pub(super) async fn delete(&self, channel: &ChannelId) -> Result<()> {
        self.check_settings()?;
        check_conversation(channel)?;
        let admin = &self.admin;
        admissions::note_deletion(admin, channel).await?;
        let members = self.members(channel).await?;
        try_all(members.iter().map(|user| devices::stop_pushes(admin, user, channel))).await?;
        // A member can invite someone until their own record has changed.
        let mut done = BTreeSet::new();
        loop {
            let recorded = admissions::of_channel(admin, channel).await?.into_iter();
            let users: Vec<_> = recorded
                .map(|admission| admission.user)
                .filter(|user| done.insert(user.clone()))
                .collect();
            if users.is_empty() {
                break;
            }
            self.shut_out(channel, &users).await?;
        }
        self.purge(channel).await?;
        admissions::forget(admin, channel, &Vec::from_iter(done)).await
    }

    /// Deletes all that the service holds of a channel, its threads and its reports.
    async fn purge(&self, channel: &ChannelId) -> Result<()> {
        let mut places = self.threads_of(channel).await?;
        places.extend(Some(moderation_channel(channel)).filter(|id| id.check_writable().is_ok()));
        try_all(places.iter().map(|place| self.purge_place(place))).await?;
        self.purge_place(channel).await?;
        threads::forget_all(&self.admin, channel).await
    }

    /// A deleted message's thread has no mark, and a removed thread has no channel either.
    async fn threads_of(&self, channel: &ChannelId) -> Result<BTreeSet<ChannelId>> {
        let named_so = Filter::id().starts_with(&format!("{THREAD_PREFIX}{channel}_"));
        let listed = match self.admin.get_channels().filter(named_so).stream().into_vec().await {
            // The keyset does not allow listing channels.
            Err(error) if error.kind() == ErrorKind::AccessDenied => Vec::new(),
            listed => listed?,
        };
        let mut threads: BTreeSet<_> = listed.iter().map(|thread| thread.id().clone()).collect();
        let marks =
            self.actions(channel).await?.into_iter().filter(|action| action.kind == THREAD_MARK);
        threads.extend(marks.map(|mark| thread_id(channel, mark.message)));
        threads.extend(threads::of_channel(&self.admin, channel).await?);
        threads.retain(|thread| is_within(thread, channel) && thread.check_writable().is_ok());
        Ok(threads)
    }

    /// Without their values, which can be large.
    async fn actions(&self, place: &ChannelId) -> Result<Vec<RawAction>> {
        let (mut actions, mut before) = (Vec::new(), None);
        loop {
            let page = self.admin.messaging().list_actions(place, None, before).await?;
            let oldest = page.iter().map(|action| action.timetoken).min();
            if oldest.is_none() || before.is_some() && oldest >= before {
                return Ok(actions);
            }
            before = oldest;
            actions.extend(page.into_iter().map(|action| RawAction { value: "".into(), ..action }));
        }
    }

    async fn purge_place(&self, place: &ChannelId) -> Result<()> {
        let channel = self.admin.channel(place);
        // Edits hold text, and can be listed without their messages.
        let actions = self.actions(place).await?;
        try_all(actions.iter().map(|action| self.remove_as_its_user(place, action))).await?;
        self.admin.messaging().erase_all(place).await?;
        let files = match channel.get_files().await {
            // The keyset has no files.
            Err(error) if error.status() == Some(402) => Vec::new(),
            listed => listed?,
        };
        try_all(files.iter().map(|file| file.delete().into_future())).await?;
        let mut members: Vec<UserId> = self.members(place).await?;
        members.retain(|member| member.check_writable().is_ok());
        channel.remove_members(members).await?;
        channel.delete().await
    }
}
