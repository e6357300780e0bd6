//! Devices, and the notices of mentions that reach them.

use std::slice;

use futures_util::future::{try_join, try_join_all, try_join3};
use serde_json::{Map, Value};

use super::{
    Backend,
    access::{Role, outsider},
    policy::check_count,
};
use crate::{
    backend_format::MentionNotice,
    chat::{
        ledger::{devices, try_all},
        platform::muted_pushes::Muted,
    },
    conventions::{
        moderation::restriction_inbox,
        push::Notification,
        references::{mention_payload, root_channel},
        settings::silent_twin,
    },
    model::{ChannelId, Content, Error, PushDevice, Result, SendOptions, UserId},
    rest::push,
};

const MAX_DEVICE_BYTES: usize = 1024;

impl Backend {
    /// The device is recorded first and the user's access read last, so that a removal which runs
    /// meanwhile either finds the registration or is found.
    pub(super) async fn register(
        &self,
        user: &UserId,
        device: &PushDevice,
        mut channels: Vec<ChannelId>,
    ) -> Result<()> {
        check(device, &channels)?;
        if let Some(closed) = self.closed_to(user, &channels).await?.first() {
            return Err(outsider(closed));
        }
        let mut asked = channels.clone();
        if asked.contains(&user.inbox()) {
            self.require_inbox(user).await?;
            channels.push(devices::own_channel(device));
        }
        devices::record(&self.admin, user, device).await?;
        let transport = &self.admin.client.transport;
        push::change(transport, device, "add", &channels).await?;
        let muted = Muted::read(&self.admin, user).await?;
        if !muted.is_empty() {
            asked.extend(self.admin.align_pushes(user, slice::from_ref(device), muted).await?);
        }
        self.unregister_closed(user, slice::from_ref(device), &asked).await
    }

    /// The user's access is read last, as in [`Self::register`].
    pub(super) async fn align_devices_of(&self, user: &UserId) -> Result<()> {
        let (devices, muted) =
            try_join(devices::of_user(&self.admin, user), Muted::read(&self.admin, user)).await?;
        let restored = self.admin.align_pushes(user, &devices, muted).await?;
        self.unregister_closed(user, &devices, &restored).await
    }

    async fn unregister_closed(
        &self,
        user: &UserId,
        devices: &[PushDevice],
        channels: &[ChannelId],
    ) -> Result<()> {
        let closed = self.closed_to(user, channels).await?;
        try_all(devices.iter().map(|device| self.remove_channels(device, &closed))).await
    }

    /// Whether they are muted or not.
    async fn remove_channels(&self, device: &PushDevice, channels: &[ChannelId]) -> Result<()> {
        let both: Vec<_> =
            channels.iter().filter_map(silent_twin).chain(channels.to_vec()).collect();
        push::change(&self.admin.client.transport, device, "remove", &both).await
    }

    async fn closed_to(&self, user: &UserId, channels: &[ChannelId]) -> Result<Vec<ChannelId>> {
        let own = [user.inbox(), restriction_inbox(user)];
        let mut others: Vec<_> = channels.iter().filter(|id| !own.contains(id)).cloned().collect();
        let access = self.access_to(user, &others).await?;
        others.retain(|channel| access.role(channel) == Role::Outsider);
        Ok(others)
    }

    /// As on the service, knowing a device's token is what allows this.
    pub(super) async fn unregister(
        &self,
        device: &PushDevice,
        channels: Option<Vec<ChannelId>>,
    ) -> Result<()> {
        check(device, channels.as_deref().unwrap_or_default())?;
        match channels {
            Some(channels) => self.remove_channels(device, &channels).await,
            None => devices::forget(&self.admin, device).await,
        }
    }

    /// Someone who cannot read the channel is not told, and the sender does not learn of that.
    pub(super) async fn may_notify(
        &self,
        sender: &UserId,
        channel: &ChannelId,
        user: &UserId,
    ) -> Result<bool> {
        let ((), role, record) = try_join3(
            self.require_writer(sender, channel),
            self.role(user, channel),
            self.admin.get_user(user).into_future(),
        )
        .await?;
        Ok(role != Role::Outsider && record.is_some())
    }

    pub(super) async fn mention(&self, sender: &UserId, notice: MentionNotice) -> Result<()> {
        let MentionNotice { channel, message, user, push, store, ttl_hours, .. } = &notice;
        if !self.may_notify(sender, channel, user).await? {
            return Ok(());
        }
        let mut content = Content::new(mention_payload(channel, *message));
        content.options =
            SendOptions { store: *store, ttl_hours: *ttl_hours, ..SendOptions::default() };
        let mut apart = Vec::new();
        if *push && !Muted::read(&self.admin, user).await?.covers(channel) {
            (content.options.push, apart) = self.mention_pushes(sender, &notice).await?;
        }
        let messaging = self.admin.messaging().acting_as(sender);
        messaging.publish(&user.inbox(), &content).await?;
        // The notice is out, and a repeat would push twice.
        let pushing = apart.iter().map(|(channel, keys)| messaging.push(channel, keys));
        if let Err(error) = try_all(pushing).await {
            tracing::warn!(error = %error.for_log(), "a mention was not pushed");
        }
        Ok(())
    }

    /// The keys for the notice, or else for each device apart: one that is registered for the
    /// channel gets the message's own push, and no second one.
    async fn mention_pushes(
        &self,
        sender: &UserId,
        notice: &MentionNotice,
    ) -> Result<(Option<Map<String, Value>>, Vec<(ChannelId, Map<String, Value>)>)> {
        let (admin, inbox) = (&self.admin, notice.user.inbox());
        let devices = devices::of_user(admin, &notice.user).await?;
        let lists: Vec<_> = devices.iter().map(|device| devices::channels(admin, device)).collect();
        let listed = try_join_all(lists).await.unwrap_or_default();
        let (served, waiting): (Vec<_>, Vec<_>) = devices
            .iter()
            .zip(listed)
            .filter(|(_, channels)| channels.contains(&inbox))
            .partition(|(_, channels)| !notice.edit && channels.contains(&notice.channel));

        let (author, channel) = try_join(
            admin.get_user(sender).into_future(),
            admin.get_channel(root_channel(&notice.channel)).into_future(),
        )
        .await?;
        let author = author.as_ref().and_then(|author| author.name()).unwrap_or(sender.as_str());
        let keys = |device: Option<&PushDevice>| {
            let name = channel.as_ref().and_then(|channel| channel.name());
            Notification::mention(author, &notice.channel, name, notice.message)
                .by(sender)
                .into_keys(device.and_then(|device| device.apns.as_ref()))
        };
        let mut apple =
            waiting.iter().map(|(device, _)| *device).filter(|device| device.apns.is_some());
        let first = apple.next();
        if served.is_empty()
            && apple.all(|other| Some(&other.apns) == first.map(|first| &first.apns))
        {
            return Ok((Some(keys(first)), Vec::new()));
        }
        let apart =
            waiting.iter().map(|(device, _)| (devices::own_channel(device), keys(Some(device))));
        Ok((None, apart.collect()))
    }
}

pub(super) fn check(device: &PushDevice, channels: &[ChannelId]) -> Result<()> {
    check_count("channels", channels.len())?;
    channels.iter().try_for_each(ChannelId::check_writable)?;
    let size = device.token.len() + device.apns.as_ref().map_or(0, |(topic, _)| topic.len());
    if size > MAX_DEVICE_BYTES || device.token.trim_matches(['.', ' ']).is_empty() {
        return Err(Error::invalid(
            "device token",
            format!("must take 1 to {MAX_DEVICE_BYTES} bytes"),
        ));
    }
    Ok(())
}
