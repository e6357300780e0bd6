//! Registering devices for push notifications.

use std::collections::BTreeSet;

use crate::{
    awaitable::plain_calls,
    chat::{
        client::{chat::Chat, setting_writes::unless_refused},
        ledger::devices,
    },
    conventions::settings::audible,
    model::{ChannelId, PushDevice},
    rest::push,
};

plain_calls! {
    /// See [`Chat::register_push_channels`].
    RegisterPushChannels -> ();
    /// See [`Chat::unregister_push_channels`] and [`Chat::unregister_all_push_channels`].
    UnregisterPushChannels -> ();
    /// See [`Chat::get_push_channels`].
    GetPushChannels -> Vec<ChannelId>;
}

impl Chat {
    /// Has the service push these channels' messages to a device, at one request for each 100. With
    /// no back end, two more record the device, so that [muting](crate::Channel::set_muted) reaches it.
    ///
    /// Mentions are pushed on the channel that has the user's id. The senders need
    /// [`send_pushes`](crate::Config::send_pushes).
    pub fn register_push_channels(
        &self,
        device: &PushDevice,
        channels: impl IntoIterator<Item = impl Into<ChannelId>>,
    ) -> RegisterPushChannels {
        let (chat, device) = (self.clone(), device.clone());
        let channels: Vec<_> = channels.into_iter().map(Into::into).collect();
        RegisterPushChannels::new(async move {
            push::change(&chat.client.transport, &device, "add", &channels).await?;
            if channels.is_empty() || !chat.records_devices() {
                return Ok(());
            }
            unless_refused("a device was not recorded", chat.adopt_device(&device).await)
        })
    }

    /// Stops that for these channels, at one request for each 100 and, with no back end, one more.
    pub fn unregister_push_channels(
        &self,
        device: &PushDevice,
        channels: impl IntoIterator<Item = impl Into<ChannelId>>,
    ) -> UnregisterPushChannels {
        let (chat, device) = (self.clone(), device.clone());
        let mut channels: Vec<_> = channels.into_iter().map(Into::into).collect();
        UnregisterPushChannels::new(async move {
            let transport = &chat.client.transport;
            channels.iter().try_for_each(ChannelId::check)?;
            if !channels.is_empty() && chat.backend().is_none() {
                let mut twins = push::list(transport, &device).await?;
                twins.retain(|twin| !channels.contains(twin) && channels.contains(&audible(twin)));
                channels.extend(twins);
            }
            push::change(transport, &device, "remove", &channels).await
        })
    }

    /// Stops it for every channel, as at sign-out, in one request or, with no back end, two.
    pub fn unregister_all_push_channels(&self, device: &PushDevice) -> UnregisterPushChannels {
        let (chat, device) = (self.clone(), device.clone());
        UnregisterPushChannels::new(async move {
            push::forget(&chat.client.transport, &device).await?;
            if !chat.records_devices() {
                return Ok(());
            }
            unless_refused("a device is still on record", chat.disown_device(&device).await)
        })
    }

    /// The channels that a device is registered for, ordered by id, at one request for each 1,000.
    /// Muted ones are among them.
    pub fn get_push_channels(&self, device: &PushDevice) -> GetPushChannels {
        let (transport, device) = (self.client.transport.clone(), device.clone());
        GetPushChannels::new(async move {
            let registered = push::list(&transport, &device).await?;
            let mut channels: BTreeSet<_> = registered.iter().map(audible).collect();
            channels.remove(&devices::own_channel(&device));
            Ok(channels.into_iter().collect())
        })
    }

    /// A back end keeps its own records, and a server registers devices that are not its user's.
    fn records_devices(&self) -> bool {
        self.backend().is_none() && !self.client.transport.has_secret_key()
    }
}
