//! Threads: channels that hang on a message.

use futures_util::future::try_join;

use super::{composition::Composition, message::Message, sending::SendText};
use crate::{
    awaitable::plain_calls,
    backend_format::Errand,
    chat::{
        client::chat::Chat,
        entities::{channel::Channel, directory::Find},
    },
    conventions::references::{THREAD_DELETED, thread_description, thread_id, thread_parent},
    model::{
        Action, ActionKind, ChannelId, Edit, Error, ErrorKind, Field, Owner, Result, Timetoken,
    },
};

plain_calls! {
    /// See [`Message::remove_thread`].
    RemoveThread -> Message;
}

impl Channel {
    /// If this is a thread, the channel and timetoken of the message that it hangs on.
    pub fn thread_parent(&self) -> Option<(ChannelId, Timetoken)> {
        thread_parent(self.id())
    }

    /// If this is a thread, reads the message that it hangs on, in one request.
    pub fn get_parent_message(&self) -> Find<Message> {
        let (chat, parent) = (self.chat.clone(), self.thread_parent());
        Find::new(async move {
            let Some((channel, message)) = parent else { return Ok(None) };
            chat.find_message(&channel, message).await
        })
    }

    /// Whether a send must first create the thread that this stands for.
    pub(crate) fn is_unstarted_thread(&self) -> bool {
        self.thread_parent().is_some()
            && self
                .chat
                .client
                .threads
                .lock()
                .get(self.id())
                .map_or(!self.data.record.exists(), |exists| !exists)
    }
}

impl Message {
    /// Whether this snapshot of the message has a thread. A deleted message has none.
    /// [`get_thread`](Self::get_thread) asks the service instead.
    pub fn has_thread(&self) -> bool {
        !self.thread_marks().is_empty() && !self.is_deleted()
    }

    /// Sends a reply to the message's thread, and creates the thread if there is none. The user
    /// then [follows](Chat::live_threads) it.
    ///
    /// This is short for [`send_text`](Channel::send_text) on [`thread`](Self::thread). Use
    /// `thread` itself to queue a reply or to send a draft.
    ///
    /// A reply takes one request. Following the thread takes up to three more, and creating it
    /// another three. If two users send the first reply at once, they end up in one thread.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let question = room.send_text("Lunch?").await?;
    /// question.reply_in_thread("At noon").await?;
    ///
    /// let thread = question.get_thread().await?.unwrap();
    /// assert_eq!(thread.live_messages().await?.items()[0].text(), "At noon");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// It fails as `thread` and `send_text` do. Creating a thread also needs the `update`
    /// permission on it, and `write` on the message's channel.
    pub fn reply_in_thread(&self, text: impl Into<String>) -> SendText {
        match self.thread() {
            Ok(thread) => thread.send_text(text),
            Err(error) => SendText::new(Composition::refused(&self.chat, error)),
        }
    }

    /// Gives the message's thread as a channel, and makes no request. The thread need not exist
    /// yet, since the first message that is sent or queued there creates it.
    ///
    /// The channel holds only its id. Use [`get_thread`](Self::get_thread) to read its record, or
    /// to learn whether it exists.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # let message = room.send_text("Hello").await?;
    /// let thread = message.thread()?;
    /// thread.send_text("Welcome").await?;
    /// assert_eq!(thread.get_parent_message().await?.unwrap().text(), "Hello");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the message is deleted or is itself in a thread. Also if its channel's
    ///   id has over 51 characters, because a thread's id contains that id.
    pub fn thread(&self) -> Result<Channel> {
        if self.is_deleted() {
            return Err(Error::new(
                ErrorKind::InvalidInput,
                "You cannot create threads on deleted messages",
            ));
        }
        let id = self.thread_id()?;
        self.chat.client.own_threads.authors.lock().insert(id.clone(), self.author_id().cloned());
        // A mark that this snapshot lacks costs two requests to make sure of.
        self.chat
            .client
            .threads
            .lock()
            .insert(id.clone(), self.clone().with_own_actions().has_thread());
        Ok(self.chat.channel(id))
    }

    /// Reads the message's thread in one request. Gives `None` if it has none, or if the thread was
    /// deleted along with it.
    ///
    /// Use [`thread`](Self::thread) to open or reply to a thread without a request.
    pub fn get_thread(&self) -> Find<Channel> {
        let message = self.clone();
        Find::new(async move {
            // PubNub's Chat SDK leaves the status when it restores a message.
            let is_shown =
                |thread: &Channel| thread.status() != Some(THREAD_DELETED) || message.has_thread();
            let thread = message.find_thread().await?.filter(is_shown);
            if let Some(thread) = &thread {
                message.chat.client.threads.lock().insert(thread.id().clone(), true);
            }
            Ok(thread)
        })
    }

    /// Deletes the thread's channel, and returns the message without a thread. The replies stay in
    /// history, and come back if the thread is begun again.
    ///
    /// It takes three requests. The service may refuse if another user began the thread.
    pub fn remove_thread(&self) -> RemoveThread {
        let message = self.clone();
        RemoveThread::new(async move {
            let (id, _turn) = (message.thread_id()?, message.turn().await);
            let current = message.current().await?;
            let (own, others): (Vec<_>, Vec<_>) = current
                .thread_marks()
                .into_iter()
                .partition(|mark| mark.user.as_ref() == Some(message.chat.user_id()));
            // What is likeliest to be refused comes first, before anything has changed.
            let current = current.remove(&others).await?;
            message.chat.delete_thread(&id).await?;
            current.remove(&own).await
        })
    }

    fn thread_id(&self) -> Result<ChannelId> {
        if thread_parent(&self.channel).is_some() {
            return Err(Error::new(
                ErrorKind::InvalidInput,
                "Only one level of thread nesting is allowed",
            ));
        }
        let id = thread_id(&self.channel, self.timetoken());
        id.check_writable().map_err(|error| {
            Error::invalid(
                "channel id",
                format!("does not fit into a thread's id: the {}", error.message()),
            )
        })?;
        Ok(id)
    }

    /// Several users who reply first at once leave one each.
    fn thread_marks(&self) -> Vec<&Action> {
        self.post.actions.iter().filter(|action| action.kind == ActionKind::Thread).collect()
    }

    async fn find_thread(&self) -> Result<Option<Channel>> {
        match self.thread_id() {
            Ok(id) => self.chat.get_channel(id).await,
            Err(_) => Ok(None),
        }
    }

    /// An app with no threads need not grant anything on them.
    pub(super) async fn find_thread_if_allowed(&self) -> Result<Option<Channel>> {
        match self.find_thread().await {
            Err(error) if error.kind() == ErrorKind::AccessDenied => Ok(None),
            found => found,
        }
    }

    /// Another user's mark may not be ours to remove, and a deleted message shows none anyway.
    pub(super) async fn hide_thread(self) -> Result<Self> {
        let (Ok(id), marks @ [_, ..]) = (self.thread_id(), &self.thread_marks()[..]) else {
            return Ok(self);
        };
        let unmark = async {
            let mut message = self.clone();
            for mark in marks {
                match message.remove(&[mark]).await {
                    Ok(unmarked) => message = unmarked,
                    Err(error) if error.is_transient() => return Err(error),
                    Err(_) => {}
                }
            }
            Ok(message)
        };
        Ok(try_join(unmark, self.chat.set_thread_status(id, Some(THREAD_DELETED))).await?.0)
    }

    pub(super) async fn show_thread(self, thread: &Channel) -> Result<Self> {
        if thread.status() == Some(THREAD_DELETED) {
            self.chat.set_thread_status(thread.id().clone(), None).await?;
        }
        if self.thread_marks().is_empty() {
            self.add(ActionKind::Thread, thread.id().as_str()).await
        } else {
            Ok(self)
        }
    }
}

impl Chat {
    /// Both writes are safe to repeat, and to race with another client's.
    pub(crate) async fn start_thread(&self, thread: &ChannelId) -> Result<()> {
        let is_started = self.client.threads.lock().get(thread) == Some(&true);
        let Some((channel, parent)) = thread_parent(thread).filter(|_| !is_started) else {
            return Ok(());
        };
        // If it is begun again, its memberships may have gone with it.
        self.client.own_threads.followed.lock().insert(thread.clone(), false);
        let description =
            Edit::of_text(Field::Description, Some(&thread_description(&channel, parent)));
        // The mark comes second, since everyone takes it to mean that the channel exists.
        self.write_object(&Owner::Channel(thread.clone()), &description.patch, None).await?;
        match self
            .messaging()
            .add_action(&channel, parent, ActionKind::Thread, thread.as_str())
            .await
        {
            Ok(action) => self.on_own_action(&channel, true, action),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            Err(error) => return Err(error),
        }
        self.client.threads.lock().insert(thread.clone(), true);
        Ok(())
    }

    pub(super) async fn delete_thread(&self, thread: &ChannelId) -> Result<()> {
        self.client.threads.lock().insert(thread.clone(), false);
        match self.backend() {
            Some(backend) => backend.tell(&Errand::DeleteThread { channel: thread.clone() }).await,
            None => self.delete_channel(thread).await,
        }
    }

    async fn set_thread_status(&self, thread: ChannelId, status: Option<&str>) -> Result<()> {
        match self
            .update_object(&Owner::Channel(thread), &Edit::of_text(Field::Status, status), None)
            .await
        {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error),
            _ => Ok(()),
        }
    }
}
