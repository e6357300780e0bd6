//! Channels of the three kinds that the official Chat SDK knows.

use crate::{
    awaitable::awaitable,
    backend_format::{MOST_IDS, NewId},
    chat::{
        client::chat::Chat,
        entities::{channel::Channel, membership::Membership},
        members::{bulk::Users, invitations::Remind},
    },
    conventions::{DIRECT, GROUP, PUBLIC, direct_channel_id},
    model::{ChannelId, Edit, Field, Result, UserId, text_setters},
};

/// A group or direct channel, with the memberships that creating it gave.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Conversation {
    channel: Channel,
    host: Membership,
    invitees: Vec<Membership>,
}

impl Conversation {
    /// The channel.
    pub fn channel(&self) -> &Channel {
        &self.channel
    }

    /// The current user's membership.
    pub fn host(&self) -> &Membership {
        &self.host
    }

    /// The other users' memberships, in the order given.
    pub fn invitees(&self) -> &[Membership] {
        &self.invitees
    }
}

impl Chat {
    /// Creates a channel of the kind `public`, with no members. Users then [`join`](Channel::join)
    /// it by themselves.
    ///
    /// A public channel has no typing indicators and, by default, no read receipts. Use
    /// [`create_group_conversation`](Self::create_group_conversation) for a conversation among
    /// chosen users.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// let lobby = chat.create_public_conversation().id("lobby").name("Lobby").await?;
    /// assert!(lobby.is_public());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `AlreadyExists` if the id is taken.
    /// - `InvalidInput` if the id or a field breaks its limits.
    /// - `AccessDenied` if the token or the back end does not allow it.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn create_public_conversation(&self) -> CreateConversation<Channel> {
        self.conversation(PUBLIC, NewId::Open, Vec::new(), |create| {
            Box::pin(async move { create.new_channel(false).await })
        })
    }

    /// Creates a channel of the kind `group`, joins it, and invites `users` as
    /// [`Channel::invite_multiple`] does.
    ///
    /// Each call makes a new group, unless you set the [`id`](CreateConversation::id) of one that
    /// exists. For two users who should always meet in the same channel, use
    /// [`create_direct_conversation`](Self::create_direct_conversation).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// let team = chat.create_group_conversation(["bob", "carol"]).name("Team").await?;
    /// assert_eq!(team.channel().kind(), Some("group"));
    /// assert!(team.invitees().iter().all(Membership::is_pending));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if an id or a field breaks its limits, or the client has no publish key.
    /// - `AccessDenied` if the token or the back end does not allow it.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn create_group_conversation(
        &self,
        users: impl IntoIterator<Item = impl Into<UserId>>,
    ) -> CreateConversation<Conversation> {
        let users = users.into_iter().map(Into::into).collect();
        self.conversation(GROUP, NewId::Private, users, |create| {
            Box::pin(create.gather(Remind::Yes))
        })
    }

    /// Opens the conversation between the current user and `user`. It creates a channel of the kind
    /// `direct` if there is none, joins it, and invites them.
    ///
    /// Both users arrive at the same channel, so it is safe to call this each time. Every Chat SDK
    /// arrives there too, unless a [`Backend`](crate::Backend) has named the channel. For more than
    /// two users, use [`create_group_conversation`](Self::create_group_conversation).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let bob = Chat::connect(server.config("bob")).await?;
    /// let ours = chat.create_direct_conversation("bob").await?;
    /// let theirs = bob.create_direct_conversation("alice").await?;
    /// assert_eq!(ours.channel().id(), theirs.channel().id());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if an id or a field breaks its limits, or the client has no publish key.
    /// - `AccessDenied` if the token or the back end does not allow it.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn create_direct_conversation(
        &self,
        user: impl Into<UserId>,
    ) -> CreateConversation<Conversation> {
        let user = user.into();
        let id = NewId::DirectWith(user.clone());
        self.conversation(DIRECT, id, vec![user], |create| Box::pin(create.gather(Remind::No)))
    }

    fn conversation<T>(
        &self,
        kind: &str,
        id: NewId,
        users: Vec<UserId>,
        finish: Finish<T>,
    ) -> CreateConversation<T> {
        let mut edit = Edit::default();
        edit.patch.set_text(Field::Kind, Some(kind.into()));
        let users = Users::new(users.into_iter().filter(|user| user != self.user_id()));
        CreateConversation { chat: self.clone(), id, users, edit, host: Edit::default(), finish }
    }
}

type Finish<T> = fn(CreateConversation<T>) -> futures_util::future::BoxFuture<'static, Result<T>>;

/// Creates a public, group or direct conversation. The channel's fields apply only if it is new.
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct CreateConversation<T> {
    chat: Chat,
    id: NewId,
    users: Users,
    edit: Edit,
    host: Edit,
    finish: Finish<T>,
}

impl<T> CreateConversation<T> {
    /// The channel's id. Default: a random UUID, or for a direct channel one derived from the two users.
    ///
    /// A [`Backend`](crate::Backend) refuses an id unless the user is in that channel, or it is open.
    pub fn id(self, id: impl Into<ChannelId>) -> Self {
        Self { id: NewId::Chosen(id.into()), ..self }
    }

    text_setters! {
        name, clear_name => Name, "the display name, which defaults to the id", "not blank, at most 2,048 characters";
        description, clear_description => Description, "the description", "at most 2,048 characters";
        status, clear_status => Status, "the channel's status", "at most 50 characters";
    }

    /// Sets the channel's custom data.
    pub fn custom(mut self, data: impl serde::Serialize) -> Self {
        self.edit.replace_custom(&data);
        self
    }

    async fn new_channel(&self, may_exist: bool) -> Result<Channel> {
        let (chat, mut edit) = (&self.chat, self.edit.clone());
        let id = match (&self.id, chat.backend()) {
            (NewId::Chosen(id), _) => id.clone(),
            (id, Some(backend)) => {
                let users = self.users.first(MOST_IDS);
                return chat.start_through(backend, id.clone(), users, &edit, may_exist).await;
            }
            (NewId::DirectWith(user), None) => direct_channel_id(chat.user_id(), user),
            (NewId::Private | NewId::Open, None) => uuid::Uuid::new_v4().to_string().into(),
        };
        if !edit.patch.names(Field::Name) {
            id.check_writable()?;
            edit.patch.set_text(Field::Name, Some(id.0.clone()));
        }
        chat.new_channel(id, &edit, may_exist).await
    }
}

impl CreateConversation<Conversation> {
    /// Sets the custom data of the current user's own membership.
    pub fn membership_custom(mut self, data: impl serde::Serialize) -> Self {
        self.host.replace_custom(&data);
        self
    }

    async fn gather(self, remind: Remind) -> Result<Conversation> {
        self.users.check_invitable()?;
        self.host.check()?;
        self.chat.messaging().check_can_publish()?;
        let channel = self.new_channel(true).await?;
        let mut join = channel.join();
        join.edit = self.host;
        let host = join.await?;
        let invitees = channel.invite_all(&self.users, remind).await?;
        Ok(Conversation { channel, host, invitees })
    }
}

impl<T> CreateConversation<T> {
    async fn run(self) -> Result<T> {
        (self.finish)(self).await
    }
}

awaitable!(CreateConversation<T> -> T);

impl ChannelId {
    /// The id of the direct conversation between two users, in either order and in every Chat SDK.
    /// A server needs it to [grant](Chat::grant_token) access before the channel exists. A
    /// [`Backend`](crate::Backend) gives new conversations another id.
    pub fn direct(one: impl Into<UserId>, other: impl Into<UserId>) -> Self {
        direct_channel_id(&one.into(), &other.into())
    }
}
