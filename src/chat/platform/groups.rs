//! Channel groups: many channels behind one name.

use std::collections::BTreeMap;

use smol_str::SmolStr;

use crate::{
    awaitable::plain_calls,
    chat::{client::chat::Chat, messages::receiving::OnMessageReceived},
    live::followers::occupancy::{Occupancy, Occupant},
    model::{ChannelId, Result, UserId},
    rest::messaging::check_group,
    stream::{States, Updates, mailbox},
};

/// A set of channels that the service keeps under one name. The keyset needs Stream Controller on.
///
/// ```
/// # use pubnub_chat::*;
/// # #[tokio::main] async fn main() -> Result<()> {
/// # let server = LocalServer::start().await?;
/// # let chat = Chat::connect(server.config("alice")).await?;
/// # let room = chat.create_channel("support").await?;
/// let team = chat.get_channel_group("team");
/// team.add_channels(["support", "sales"]).await?;
/// let mut messages = team.on_message_received().await?;
///
/// room.send_text("Hello").await?;
/// assert_eq!(messages.next().await.unwrap().unwrap().channel_id(), "support");
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
pub struct ChannelGroup {
    chat: Chat,
    id: SmolStr,
}

plain_calls! {
    /// See [`ChannelGroup::add_channels`].
    AddGroupChannels -> ();
    /// See [`ChannelGroup::remove_channels`].
    RemoveGroupChannels -> ();
    /// See [`ChannelGroup::delete`].
    DeleteGroup -> ();
    /// See [`ChannelGroup::list_channels`].
    ListGroupChannels -> Vec<ChannelId>;
    /// See [`ChannelGroup::who_is_present`].
    WhoIsInGroup -> BTreeMap<ChannelId, Vec<UserId>>;
    /// See [`ChannelGroup::on_presence_changed`].
    OnGroupPresenceChanged -> Updates<BTreeMap<ChannelId, Vec<UserId>>>;
}

impl Chat {
    /// The group with this id, with no request. Adding a channel to it creates it.
    pub fn get_channel_group(&self, id: impl AsRef<str>) -> ChannelGroup {
        ChannelGroup { chat: self.clone(), id: id.as_ref().into() }
    }
}

impl ChannelGroup {
    /// The id.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Adds channels, at one request for each 100.
    pub fn add_channels(
        &self,
        channels: impl IntoIterator<Item = impl Into<ChannelId>>,
    ) -> AddGroupChannels {
        AddGroupChannels::new(self.change("add", channels.into_iter().map(Into::into).collect()))
    }

    /// Removes channels, at one request for each 100.
    pub fn remove_channels(
        &self,
        channels: impl IntoIterator<Item = impl Into<ChannelId>>,
    ) -> RemoveGroupChannels {
        RemoveGroupChannels::new(
            self.change("remove", channels.into_iter().map(Into::into).collect()),
        )
    }

    /// Its channels, ordered by id, in one request.
    pub fn list_channels(&self) -> ListGroupChannels {
        let Self { chat, id } = self.clone();
        ListGroupChannels::new(async move { chat.messaging().group_channels(&id).await })
    }

    /// Deletes the group and not its channels, in one request.
    pub fn delete(&self) -> DeleteGroup {
        let Self { chat, id } = self.clone();
        DeleteGroup::new(async move { chat.messaging().delete_group(&id).await })
    }

    /// The text messages of all its channels, with the promises of
    /// [`Channel::on_message_received`](crate::Channel::on_message_received) for each. It makes the
    /// user present on every channel, and takes a long poll of its own, even when a WebSocket is
    /// set.
    ///
    /// After an outage the client lists the group and reads its channels' history in batches, so it
    /// needs `read` on the channels too. A channel that was added during the outage can bring
    /// messages from before it was added. The client never reads further back than the first
    /// message that it heard on a channel. So an older message that this one overtook across
    /// regions can be lost with no gap.
    ///
    /// PubNub does not document how soon an open poll follows another client's change to the group.
    /// [`Chat::reconnect`] makes sure of it.
    ///
    /// # Errors
    ///
    /// The service refuses to subscribe to an empty group, so opening the stream then fails. If the
    /// group is emptied later, the client's status is `Reconnecting` until it has a channel again.
    pub fn on_message_received(&self) -> OnMessageReceived {
        OnMessageReceived::of_group(&self.chat, &self.id)
    }

    /// Who is present on each of its channels that has anyone, in one request.
    pub fn who_is_present(&self) -> WhoIsInGroup {
        let Self { chat, id } = self.clone();
        WhoIsInGroup::new(async move {
            Ok(by_channel(chat.messaging().here_now(&ChannelId::for_group(&id)).await?))
        })
    }

    /// The same now, and again whenever it changes. Another client's change to the group's channels
    /// shows at the next re-read.
    pub fn on_presence_changed(&self) -> OnGroupPresenceChanged {
        let Self { chat, id } = self.clone();
        OnGroupPresenceChanged::new(async move {
            check_group(&id)?;
            let (sender, receiver) = mailbox(States::new(1));
            let occupancy =
                Occupancy::new(ChannelId::for_group(&id), chat.messaging().time().await?, sender);
            Ok(Updates::new(receiver, chat.hub().open(occupancy).await?, |(_, present)| {
                present.map(by_channel)
            }))
        })
    }

    fn change(
        &self,
        verb: &'static str,
        channels: Vec<ChannelId>,
    ) -> impl Future<Output = Result<()>> + use<> {
        let Self { chat, id } = self.clone();
        async move {
            let changed = chat.messaging().change_group(&id, verb, &channels).await;
            // How soon an open poll follows is not documented.
            chat.hub().restart_group(&id);
            changed
        }
    }
}

fn by_channel(present: impl IntoIterator<Item = Occupant>) -> BTreeMap<ChannelId, Vec<UserId>> {
    let mut channels = BTreeMap::<_, Vec<_>>::new();
    for (channel, user) in present {
        channels.entry(channel).or_default().push(user);
    }
    channels
}
