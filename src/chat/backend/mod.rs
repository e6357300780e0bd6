//! The server's end of the route that lets members do what their tokens cannot.

mod access;
mod conversations;
mod deleting;
mod following;
#[cfg(fuzzing)]
pub(super) mod fuzz;
mod granting;
mod messages;
pub(crate) mod policy;
mod pushes;
mod removing;

use std::{
    fmt,
    pin::Pin,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use futures_util::FutureExt;
use serde_json::{Value, json};

use self::policy::{Operation, Policy, check_user};
use crate::{
    awaitable::plain_calls,
    backend_format::{Errand, Terms, WireEntry, read_request, write_reply},
    chat::{
        client::chat::Chat,
        members::bulk::{RemoveMembers, Users},
        platform::tokens::{check_prefix, overlap},
    },
    conventions::{DIRECT_PREFIX, GROUP_PREFIX},
    model::{ChannelId, Error, ErrorKind, Result, UserId},
};

/// Serves the one route of your server that apps reach through
/// [`Config::backend`](crate::Config::backend).
///
/// It grants tokens, and does for members what their tokens cannot. It keeps no state of its own,
/// so any number of copies can run with the same settings. Clones are cheap. [Going to
/// production](crate::manual::going_to_production) sets it up, and [the
/// manual](crate::manual::backend#who-may-do-what) says who may do what.
///
/// ```
/// # use pubnub_chat::*;
/// # #[tokio::main] async fn main() -> Result<()> {
/// let server = LocalServer::builder().access_manager("secret").start().await?;
/// let backend = Backend::new(Chat::connect(server.config("server").secret_key("secret")).await?);
/// backend.add_members("room", ["bob"]).await?;
///
/// // In an app, this closure posts the request to your route.
/// let route = backend.clone();
/// let config = server.config("bob").backend(move |request| {
///     let reply = route.handle("bob", &request);
///     async { Ok::<_, Error>(reply.await) }
/// });
/// let room = Chat::connect(config).await?.channel("room");
/// room.send_text("Hello").await?.pin().await?;
///
/// backend.remove_members("room", ["bob"]).await?;
/// assert_eq!(room.send_text("Hello?").await.unwrap_err().kind(), ErrorKind::AccessDenied);
/// # Ok(()) }
/// ```
///
/// # Its tokens
///
/// A token stays under 2 KiB while it covers only direct conversations and open channels. If a user
/// has more channels than fit, the token takes those that they have joined or read most recently,
/// and then their invitations. Direct conversations must fit in the same way once the user is
/// restricted in about ten of them, and open channels once the user is restricted in four.
///
/// A user holds 50 tokens at most, and older ones are revoked. A user gets no token if their id is
/// that of a channel, or starts with an open prefix.
///
/// # Its records
///
/// The records are memberships between users and channels whose ids start with `PN_PRV.`, which no
/// token covers. They say who is admitted where. They also hold the tokens to revoke, the devices
/// to unregister and the removed threads to delete. On a keyset with referential integrity those
/// users and channels exist, and are listed with the kind `pn.prv`.
///
/// PubNub may let a member read a user's records, so the tokens in them are encrypted with the
/// secret key. Devices' push tokens are not, since they must outlast a change of that key.
#[derive(Clone)]
pub struct Backend {
    admin: Chat,
    terms: Arc<Terms>,
    token_life: Duration,
    policy: Option<Policy>,
}

plain_calls! {
    /// See [`Backend::add_members`].
    AdmitMembers -> ();
    /// See [`Backend::delete_conversation`].
    DeleteConversation -> ();
}

impl Backend {
    /// `admin` needs the secret key, and no cipher key. Restrictions that are set through it take
    /// hold at once.
    #[must_use]
    pub fn new(admin: Chat) -> Self {
        admin.client.serves_backend.store(true, Ordering::Relaxed);
        Self { admin, terms: Arc::default(), token_life: Duration::from_hours(1), policy: None }
    }

    /// Names the moderators. In the channels that they are in, they may edit, delete and erase
    /// anyone's message, read reports, and remove or restrict members.
    #[must_use]
    pub fn moderators(mut self, users: impl IntoIterator<Item = impl Into<UserId>>) -> Self {
        Arc::make_mut(&mut self.terms).moderators = users.into_iter().map(Into::into).collect();
        self
    }

    /// Anyone may read, join and create the channels whose ids start with one of these. New public
    /// conversations get the first.
    #[must_use]
    pub fn open_prefixes(mut self, prefixes: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Arc::make_mut(&mut self.terms).open_prefixes =
            prefixes.into_iter().map(Into::into).collect();
        self
    }

    /// How long a token lasts. Default: an hour.
    #[must_use]
    pub fn token_life(self, life: Duration) -> Self {
        Self { token_life: life, ..self }
    }

    /// Narrows what users may do: an operation is refused unless `allows` gives `true`.
    ///
    /// It is not asked about leaving, muting, unregistering a device or signing out. It also sees
    /// only what goes through the back end. Every token covers all of its user's direct
    /// conversations, so a modified app can write in one that the policy refused to start.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::builder().access_manager("secret").start().await?;
    /// # let admin = Chat::connect(server.config("server").secret_key("secret")).await?;
    /// let backend = Backend::new(admin)
    ///     .policy(async |operation| operation.kind() != OperationKind::StartConversation);
    /// # let route = backend.clone();
    /// # let post = move |request| {
    /// #     let reply = route.handle("bob", request);
    /// #     async { Ok::<_, Error>(reply.await) }
    /// # };
    /// # let bob = Chat::connect(server.config("bob").backend(post)).await?;
    /// let refusal = bob.create_group_conversation(["mia"]).await.unwrap_err();
    /// assert_eq!(refusal.kind(), ErrorKind::AccessDenied);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The app's call fails with [`AccessDenied`](crate::ErrorKind::AccessDenied) if `allows` gives
    /// `false`, and with [`Service`](crate::ErrorKind::Service) if it panics.
    #[must_use]
    pub fn policy<F, Fut>(self, allows: F) -> Self
    where
        F: Fn(Operation) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = bool> + Send + 'static,
    {
        Self { policy: Some(Arc::new(move |operation| allows(operation).boxed())), ..self }
    }

    /// Answers one request of `user`, whom your route must have authenticated. Nothing else is
    /// trusted. Send the reply back with the status 200.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::builder().access_manager("secret").start().await?;
    /// # let admin = Chat::connect(server.config("server").secret_key("secret")).await?;
    /// # let backend = Backend::new(admin.clone());
    /// let reply = backend.handle("bob", r#"{"v":1,"op":"get_token"}"#).await;
    /// let reply: serde_json::Value = serde_json::from_str(&reply)?;
    /// let token = Token::parse(reply["ok"]["token"].as_str().unwrap())?;
    /// assert_eq!(token.authorized_user().unwrap(), "bob");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The call cannot fail. A refusal or a failure is in the reply, and the app's client turns it
    /// into an error, as [`Config::backend`](crate::Config::backend) describes.
    ///
    /// # The format
    ///
    /// Requests and replies are JSON with a version, `v`, which is 1. Each end ignores keys that it
    /// does not know, and a back end refuses an operation that it does not know. A request may take
    /// 128 KiB, and name 100 users or channels.
    ///
    /// # From an official SDK
    ///
    /// Get a token as in the example, and pass it to `Chat.init` as `authKey`. That SDK does not
    /// renew it. So post again and call `chat.sdk.setToken` before the token expires, after a
    /// refusal, and after starting a group or being invited to one. Take conversations from the
    /// user's memberships, or open them with `getChannel(id)`.
    ///
    /// Do not call that SDK's `createDirectConversation`, `createGroupConversation` or `invite`,
    /// because the back end names conversations and admits their members. Post one of these
    /// instead, and read the channel's id from `ok.id`:
    ///
    /// ```json
    /// {"v":1,"op":"start","id":{"direct_with":"mia"},"users":[],"fields":{"type":"direct"},"may_exist":true}
    /// {"v":1,"op":"start","id":"private","users":["mia"],"fields":{"type":"group","name":"Team"},"may_exist":false}
    /// ```
    ///
    /// For a group, get a new token next. Then join the channel, and post this:
    ///
    /// ```json
    /// {"v":1,"op":"invite","channel":"…","users":["mia"],"remind":false}
    /// ```
    ///
    /// A direct conversation that exists under the official id keeps that id, if its members are
    /// those two users.
    ///
    /// Files cross both ways. The `url` of a file from this crate holds no token and is refused, so
    /// build one with `chat.sdk.getFileUrl({channel, id, name})`. The name starts with a mark of
    /// the uploader, which is `u-`, 16 characters and `-`. This crate hides the mark, and an
    /// official SDK shows it. Only a moderator can delete a file that has no mark.
    pub fn handle(&self, user: impl Into<UserId>, request: impl AsRef<str>) -> HandleRequest {
        let errand = read_request(request.as_ref());
        HandleRequest { backend: self.clone(), user: user.into(), errand }
    }

    /// Makes users members of a channel, which it creates if there is none.
    ///
    /// Under a back end, use this in place of
    /// [`Channel::add_members`](crate::Channel::add_members), which writes memberships but gives no
    /// access. It also adopts a channel that was made without the back end, if you name all of that
    /// channel's members.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::builder().access_manager("secret").start().await?;
    /// # let admin = Chat::connect(server.config("server").secret_key("secret")).await?;
    /// # let backend = Backend::new(admin.clone());
    /// backend.add_members("staff", ["mia", "bob"]).await?;
    /// # let route = backend.clone();
    /// # let post = move |request| {
    /// #     let reply = route.handle("bob", request);
    /// #     async { Ok::<_, Error>(reply.await) }
    /// # };
    /// # let bob = Chat::connect(server.config("bob").backend(post)).await?;
    /// assert!(bob.live_conversations().await?.get("staff").is_some());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - [`InvalidInput`](crate::ErrorKind::InvalidInput) if the back end's client has no secret
    ///   key, or an open prefix would cover private channels.
    /// - [`InvalidInput`](crate::ErrorKind::InvalidInput) if an id is not valid or is reserved, the
    ///   channel's id is a user's, or a user's id starts with an open prefix.
    /// - The errors that [any request](crate::Error) can have.
    pub fn add_members(
        &self,
        channel: impl Into<ChannelId>,
        users: impl IntoIterator<Item = impl Into<UserId>>,
    ) -> AdmitMembers {
        let (backend, channel, users) = (self.clone(), channel.into(), distinct(users));
        AdmitMembers::new(async move { backend.add(&channel, &users).await })
    }

    /// Ends the users' memberships of a channel and its threads, revokes their tokens and stops
    /// their pushes of the channel. The keyset must allow revoking.
    ///
    /// On your server, use this in place of
    /// [`Channel::remove_members`](crate::Channel::remove_members), which would leave their access
    /// as it is. They can be invited again, and can join an open channel again. To keep them out,
    /// ban them with [`Channel::set_restrictions`](crate::Channel::set_restrictions).
    ///
    /// PubNub can take a minute to refuse a revoked token. A membership that the user writes back
    /// in that time gives no access, and this copy of the back end clears it afterwards if it is
    /// still running.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::builder().access_manager("secret").start().await?;
    /// # let admin = Chat::connect(server.config("server").secret_key("secret")).await?;
    /// # let backend = Backend::new(admin.clone());
    /// # backend.add_members("staff", ["mia", "bob"]).await?;
    /// # let route = backend.clone();
    /// # let post = move |request| {
    /// #     let reply = route.handle("bob", request);
    /// #     async { Ok::<_, Error>(reply.await) }
    /// # };
    /// # let bob = Chat::connect(server.config("bob").backend(post)).await?;
    /// backend.remove_members("staff", ["bob"]).await?;
    /// let refusal = bob.channel("staff").get_history().await.unwrap_err();
    /// assert_eq!(refusal.kind(), ErrorKind::AccessDenied);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - [`InvalidInput`](crate::ErrorKind::InvalidInput) if the back end's client has no secret
    ///   key, or an id is not valid or is reserved.
    /// - The errors that [any request](crate::Error) can have. The removal may then be half done,
    ///   so repeat the call on any copy of the back end.
    pub fn remove_members(
        &self,
        channel: impl Into<ChannelId>,
        users: impl IntoIterator<Item = impl Into<UserId>>,
    ) -> RemoveMembers {
        let (backend, channel, users) = (self.clone(), channel.into(), distinct(users));
        RemoveMembers::new(async move { backend.remove(&channel, &users).await })
    }

    /// Removes every member, and then deletes the channel with its messages, files, threads,
    /// reports and restrictions. The keyset must allow revoking, and have Delete-From-History on.
    ///
    /// Under a back end, use this in place of [`Channel::delete`](crate::Channel::delete), which
    /// deletes only the channel's record. It does not close an open channel or a direct
    /// conversation, so their users can start them again.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::builder().access_manager("secret").start().await?;
    /// # let admin = Chat::connect(server.config("server").secret_key("secret")).await?;
    /// # let backend = Backend::new(admin.clone());
    /// # backend.add_members("staff", ["mia", "bob"]).await?;
    /// admin.channel("staff").send_text("Goodbye").await?;
    /// backend.delete_conversation("staff").await?;
    /// assert!(admin.get_channel("staff").await?.is_none());
    /// assert!(admin.channel("staff").get_history().await?.items().is_empty());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// It fails as [`remove_members`](Self::remove_members) does. After a failure, repeat the call.
    pub fn delete_conversation(&self, channel: impl Into<ChannelId>) -> DeleteConversation {
        let (backend, channel) = (self.clone(), channel.into());
        DeleteConversation::new(async move { backend.delete(&channel).await })
    }

    fn check_settings(&self) -> Result<()> {
        if !self.admin.client.transport.has_secret_key() {
            return Err(Error::invalid("secret_key", "is required for a back end"));
        }
        self.terms.open_prefixes.iter().try_for_each(|prefix| {
            if overlap(prefix, DIRECT_PREFIX) || overlap(prefix, GROUP_PREFIX) {
                let problem = format!("{prefix:?} would open private conversations");
                return Err(Error::invalid("prefix", problem));
            }
            check_prefix(prefix)
        })
    }

    fn is_moderator(&self, user: &UserId) -> bool {
        self.terms.moderators.contains(user)
    }

    async fn serve(&self, user: &UserId, errand: Errand) -> Result<Value> {
        // To the user, a back end that is set up wrongly is out of order.
        self.check_settings().map_err(|error| Error::new(ErrorKind::Service, error.to_string()))?;
        check_user(&self.terms, user)?;
        // Every client heeds the back end's own edits, and its messages are not a member's to erase.
        if user == self.admin.user_id() && !self.is_moderator(user) {
            return Err(Error::invalid("user id", format!("{user:?} is the back end's own")));
        }
        self.screen(user, &errand).await?;
        let done = match errand {
            Errand::GetToken => return Ok(json!(self.grant(user).await.map_err(as_outage)?)),
            Errand::Start(start) => {
                return Ok(json!(WireEntry::from(self.start(user, start).await?)));
            }
            Errand::Invite { channel, users, remind } => {
                let entries = self.invite(user, &channel, &distinct(users), remind).await?;
                return Ok(json!(entries.into_iter().map(WireEntry::from).collect::<Vec<_>>()));
            }
            Errand::Pin { channel, message } => {
                self.require_writer(user, &channel).await?;
                return Ok(json!(WireEntry::from(self.admin.write_pin(channel, message).await?)));
            }
            Errand::RevokeToken { token } => self.revoke_own(user, &token).await,
            Errand::Join { channel } => self.join(user, &channel).await,
            Errand::Remove { channel, users } if users == [user.clone()] => {
                self.leave(user, &channel).await
            }
            Errand::Remove { channel, users } => {
                self.require_moderator(user, &channel).await?;
                self.remove(&channel, &distinct(users)).await
            }
            Errand::Restrict { channel, user: other, ban, mute, reason } => {
                self.require_moderator(user, &channel).await?;
                self.restrict(&channel, &other, (ban, mute), reason).await
            }
            Errand::RemoveAction { channel, action } => {
                self.remove_action(user, &channel, action).await
            }
            Errand::Erase { channel, message } => self.erase(user, &channel, message).await,
            Errand::DeleteThread { channel } => self.delete_thread(user, &channel).await,
            Errand::DeleteFile { channel, id } => self.delete_file(user, &channel, &id).await,
            Errand::Mention(notice) => self.mention(user, notice).await,
            Errand::AnnounceThread { channel, user: author } => {
                self.announce_thread(user, &channel, &author).await
            }
            Errand::AlignPushes => self.align_devices_of(user).await,
            Errand::Register { device, channels } => {
                self.register(user, &device.into(), channels).await
            }
            Errand::Unregister { device, channels } => {
                self.unregister(&device.into(), channels).await
            }
            Errand::Unknown => Err(Error::invalid("request", "is newer than this back end")),
        };
        done.map(|()| json!({}))
    }
}

fn distinct(users: impl IntoIterator<Item = impl Into<UserId>>) -> Vec<UserId> {
    Users::new(users).first(usize::MAX)
}

/// A refusal of a token signs its user out, which no answer of the service to the back end may do.
fn as_outage(error: Error) -> Error {
    if error.status().is_some() { Error::new(ErrorKind::Service, error.to_string()) } else { error }
}

fn denied(reason: impl Into<String>) -> Error {
    Error::new(ErrorKind::AccessDenied, reason)
}

impl fmt::Debug for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Backend")
            .field("moderators", &self.terms.moderators)
            .field("open_prefixes", &self.terms.open_prefixes)
            .finish_non_exhaustive()
    }
}

/// See [`Backend::handle`]. It gives the reply, and never fails.
#[must_use = "does nothing until awaited"]
pub struct HandleRequest {
    backend: Backend,
    user: UserId,
    errand: Result<Errand>,
}

impl IntoFuture for HandleRequest {
    type Output = String;
    type IntoFuture = Pin<Box<dyn Future<Output = String> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        let Self { backend, user, errand } = self;
        Box::pin(async move {
            let outcome = async { backend.serve(&user, errand?).await }.await;
            if let Err(error) = &outcome
                && (error.is_transient() || error.status().is_some())
            {
                tracing::warn!(error = %error.for_log(), "the back end failed a request");
            }
            write_reply(outcome)
        })
    }
}

impl fmt::Debug for HandleRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HandleRequest").field("user_id", &self.user).finish_non_exhaustive()
    }
}
