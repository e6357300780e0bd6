//! A message's push notification: completing it, and finding the message from it.

use std::{collections::BTreeMap, time::Duration};

use serde_json::{Map, Value};

use super::message::Message;
use crate::{
    chat::{client::chat::Chat, entities::directory::Find},
    codec::has_send_id,
    conventions::{
        push::{CHANNEL, Notification, SEND_ID, SENDER, TIMETOKEN},
        references::root_channel,
    },
    host,
    model::{ChannelId, Error, Result, Timetoken, UserId},
    rest::messaging::{Span, Stretch},
    unsent::Unsent,
};

/// A message waits no longer than this for the name of its channel.
const NAME_PATIENCE: Duration = Duration::from_secs(2);
const SEARCH_PAGE: usize = 100;

impl Chat {
    /// The message that a [push notification](crate::Config::send_pushes) is about. Pass the
    /// strings of the notification's data, as FCM or APNs hands them to the app.
    ///
    /// Gives `None` if the push is not this crate's, or history does not have the message. It
    /// takes one request, and often one more for each 100 messages that have followed, up to the
    /// [`refill_limit`](crate::Config::refill_limit).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # let message = room.send_text("Lunch?").await?;
    /// # let timetoken = message.timetoken().to_string();
    /// let data = [("pubnubChatChannel", "support"), ("pubnubChatTimetoken", &timetoken)];
    /// assert_eq!(chat.get_pushed_message(data).await?.unwrap().text(), "Lunch?");
    /// # Ok(()) }
    /// ```
    ///
    /// # The data of a push
    ///
    /// A send's `push_data` adds keys of your own to these, except under a cipher key.
    ///
    /// | Key | Value |
    /// |---|---|
    /// | `pubnubChatChannel` | The channel or thread. It is enough to open the conversation with no network. |
    /// | `pubnubChatParentChannel` | For a thread, the channel that it is in. |
    /// | `pubnubChatSender` | The sender's id. |
    /// | `pubnubChatTimetoken` | The message's timetoken, in a mention and in a push that follows its message. |
    /// | `pubnubChatSendId` | In a push that travels inside its message, the id by which history is searched for it. |
    /// | `subtitle` | The channel's name, if it has one. |
    ///
    /// # Errors
    ///
    /// - [`AccessDenied`](crate::ErrorKind::AccessDenied) if the user may not read the channel.
    /// - [`InvalidInput`](crate::ErrorKind::InvalidInput) if the data names a channel that cannot
    ///   exist.
    /// - The errors that [any request](crate::Error) can have.
    pub fn get_pushed_message(
        &self,
        data: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>,
    ) -> Find<Message> {
        let data: BTreeMap<String, String> =
            data.into_iter().map(|(key, value)| (key.into(), value.into())).collect();
        let chat = self.clone();
        Find::new(async move {
            let get = |key| data.get(key).map(String::as_str);
            let Some(channel) = get(CHANNEL).map(ChannelId::from) else { return Ok(None) };
            let found = match (get(TIMETOKEN), get(SENDER), get(SEND_ID)) {
                (Some(timetoken), ..) => timetoken.parse().ok(),
                (None, Some(sender), Some(id)) => {
                    chat.find_send(&channel, &sender.into(), id).await?
                }
                _ => None,
            };
            let Some(timetoken) = found else { return Ok(None) };
            chat.find_message(&channel, timetoken).await
        })
    }

    async fn find_send(
        &self,
        channel: &ChannelId,
        sender: &UserId,
        id: &str,
    ) -> Result<Option<Timetoken>> {
        let mut span = Span::plain(channel.clone(), SEARCH_PAGE);
        for _ in 0..self.client.refill_limit.div_ceil(SEARCH_PAGE) {
            let Stretch { posts, cut_at } = self.messaging().history(&span).await?;
            let found = posts.iter().find(|post| has_send_id(post, sender, id));
            if found.is_some() || cut_at.is_none() {
                return Ok(found.map(|post| post.timetoken));
            }
            span.before = cut_at;
        }
        Ok(None)
    }

    pub(super) fn name_in_pushes(&self) -> String {
        let me = self.current_user();
        me.name().filter(|name| !name.trim().is_empty()).unwrap_or(me.id().as_str()).to_owned()
    }

    /// Adds the channel's name, if the sender held only its id. A push is of use without it too.
    pub(crate) async fn name_push(&self, send: &Unsent) {
        let options = &send.content.options;
        let Some(keys) = options.push.as_ref().filter(|_| options.push_lacks_name) else { return };
        let naming = send.named_push.get_or_try_init(|| async {
            let channel = self.get_channel(root_channel(&send.channel)).await?;
            let mut named = send.as_published();
            named.options.push = Some(
                Notification::from_keys(keys, &send.channel)
                    .named(channel.as_ref().and_then(|channel| channel.name()))
                    .into_keys(self.settings().apns.as_ref()),
            );
            let fits = options.pushes_apart
                || self.messaging().encode(&send.channel, &named, Some(&send.id)).is_ok();
            Ok::<_, Error>(named.options.push.filter(|_| fits).unwrap_or_else(|| keys.clone()))
        });
        let _ = host::timeout(NAME_PATIENCE, naming).await;
    }

    async fn notification(&self, send: &Unsent) -> Option<Notification> {
        self.name_push(send).await;
        Some(Notification::from_keys(send.push()?, &send.channel))
    }

    /// Publishes the push of a message that could not carry it.
    pub(crate) async fn push_apart(&self, send: &Unsent, sent_at: Timetoken) -> Result<()> {
        let Some(notification) = self.notification(send).await else { return Ok(()) };
        let keys = notification.at(sent_at).into_keys(self.settings().apns.as_ref());
        self.messaging().push(&send.channel, &keys).await
    }

    /// It has the tag of the message's own push, so a device that gets both shows one.
    pub(crate) async fn mention_push(
        &self,
        send: &Unsent,
        sent_at: Timetoken,
    ) -> Option<Map<String, Value>> {
        let notification = self.notification(send).await?;
        let notification = match self.messaging().codec().cipher() {
            Some(_) => notification.into_mention(sent_at),
            None => notification.at(sent_at),
        };
        Some(notification.into_keys(self.settings().apns.as_ref()))
    }
}
