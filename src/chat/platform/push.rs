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
    /// Has the service push these channels' messages to a device, at one request for each 100.
    ///
    /// Mentions are pushed on the channel that has the user's id. The senders need
    /// [`send_pushes`](crate::Config::send_pushes).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let bob = Chat::connect(server.config("bob")).await?;
    /// bob.register_push_channels(&PushDevice::fcm("bobs-phone"), ["lobby", "bob"]).await?;
    ///
    /// let alice = Chat::connect(server.config("alice").send_pushes(true)).await?;
    /// alice.channel("lobby").send_text("Lunch?").await?;
    /// assert_eq!(server.take_pushes()[0].device_token(), "bobs-phone");
    /// # Ok(()) }
    /// ```
    ///
    /// # Muted conversations
    ///
    /// [Muting](crate::Channel::set_muted) swaps the channel's registration for one on a channel
    /// that starts with `PUBNUB_INTERNAL_MUTED`, where nothing is published. Unmuting swaps it
    /// back. A channel whose id has over 70 characters is only unregistered, so register it again
    /// after unmuting.
    ///
    /// A back end knows the user's devices. Without one, this call takes two more requests to
    /// record the device beside the user's settings, for up to 20 devices. Muting does not reach a
    /// device that was registered in another way. A device that passes to another user stays
    /// subject to this user's mutes, until [`sign_out`](Self::sign_out) with that device or
    /// [`unregister_all_push_channels`](Self::unregister_all_push_channels) has succeeded.
    ///
    /// # Errors
    ///
    /// - [`InvalidInput`](crate::ErrorKind::InvalidInput) if the device's token is empty or a
    ///   channel's id is not valid.
    /// - [`AccessDenied`](crate::ErrorKind::AccessDenied) if the user may not read one of the
    ///   channels.
    /// - The errors that [any request](crate::Error) can have.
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

    /// Stops pushing these channels to a device, at one request for each 100. With no back end it
    /// takes one more.
    ///
    /// Use it for one device. To silence a conversation on all of the user's devices, use
    /// [`Channel::set_muted`](crate::Channel::set_muted). To stop every channel, use
    /// [`unregister_all_push_channels`](Self::unregister_all_push_channels).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// let phone = PushDevice::fcm("alices-phone");
    /// chat.register_push_channels(&phone, ["lobby", "sales"]).await?;
    /// chat.unregister_push_channels(&phone, ["sales"]).await?;
    /// assert_eq!(chat.get_push_channels(&phone).await?, ["lobby"]);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - [`InvalidInput`](crate::ErrorKind::InvalidInput) if the device's token is empty or a
    ///   channel's id is not valid.
    /// - The errors that [any request](crate::Error) can have.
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

    /// Stops pushing any channel to a device, in one request or, with no back end, two.
    ///
    /// Use it when the user turns notifications off. [`sign_out`](Self::sign_out) does it for you
    /// if you name the device. For single channels, use
    /// [`unregister_push_channels`](Self::unregister_push_channels).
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
