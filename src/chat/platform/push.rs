//! Registering devices for push notifications.

use crate::{
    awaitable::plain_calls,
    chat::{client::chat::Chat, ledger::devices},
    model::{ChannelId, PushDevice, Result},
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
    /// Has the service push these channels' messages to a device, at one request for each 100.
    ///
    /// Mentions are pushed on the channel that has the user's id. The senders need
    /// [`send_pushes`](crate::Config::send_pushes).
    pub fn register_push_channels(
        &self,
        device: &PushDevice,
        channels: impl IntoIterator<Item = impl Into<ChannelId>>,
    ) -> RegisterPushChannels {
        RegisterPushChannels::new(self.change_push_channels(
            device,
            "add",
            channels.into_iter().map(Into::into).collect(),
        ))
    }

    /// Stops that for these channels, at one request for each 100.
    pub fn unregister_push_channels(
        &self,
        device: &PushDevice,
        channels: impl IntoIterator<Item = impl Into<ChannelId>>,
    ) -> UnregisterPushChannels {
        UnregisterPushChannels::new(self.change_push_channels(
            device,
            "remove",
            channels.into_iter().map(Into::into).collect(),
        ))
    }

    /// Stops it for every channel, as at sign-out, in one request.
    pub fn unregister_all_push_channels(&self, device: &PushDevice) -> UnregisterPushChannels {
        let (transport, device) = (self.client.transport.clone(), device.clone());
        UnregisterPushChannels::new(async move { push::forget(&transport, &device).await })
    }

    /// The channels that a device is registered for, ordered by id, at one request for each 1,000.
    pub fn get_push_channels(&self, device: &PushDevice) -> GetPushChannels {
        let (transport, device) = (self.client.transport.clone(), device.clone());
        GetPushChannels::new(async move {
            let mut channels = push::list(&transport, &device).await?;
            channels.retain(|channel| *channel != devices::own_channel(&device));
            Ok(channels)
        })
    }

    fn change_push_channels(
        &self,
        device: &PushDevice,
        verb: &'static str,
        channels: Vec<ChannelId>,
    ) -> impl Future<Output = Result<()>> + use<> {
        let (transport, device) = (self.client.transport.clone(), device.clone());
        async move { push::change(&transport, &device, verb, &channels).await }
    }
}
