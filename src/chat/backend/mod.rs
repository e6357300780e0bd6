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

/// Serves the one route of your server that apps reach through [`Config::backend`](crate::Config::backend).
///
/// It grants tokens, and does for members what their tokens cannot. It keeps no state of its own,
/// so any number of copies can run with the same settings. Clones are cheap.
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

    /// In the channels that they are in, these users may edit, delete and erase anyone's message,
    /// read reports, and remove or restrict members.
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
    /// It is not asked about leaving, muting, unregistering a device or signing out.
    #[must_use]
    pub fn policy<F, Fut>(self, allows: F) -> Self
    where
        F: Fn(Operation) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = bool> + Send + 'static,
    {
        Self { policy: Some(Arc::new(move |operation| allows(operation).boxed())), ..self }
    }

    /// Answers one request of `user`, whom your route must have authenticated. Nothing else is
    /// trusted. Send the reply back with the status 200: a refusal is in it.
    pub fn handle(&self, user: impl Into<UserId>, request: impl AsRef<str>) -> HandleRequest {
        let errand = read_request(request.as_ref());
        HandleRequest { backend: self.clone(), user: user.into(), errand }
    }

    /// Makes users members of a channel, which it creates if there is none. This is also how it
    /// adopts a channel that was made without it: name all of that channel's members.
    pub fn add_members(
        &self,
        channel: impl Into<ChannelId>,
        users: impl IntoIterator<Item = impl Into<UserId>>,
    ) -> AdmitMembers {
        let (backend, channel, users) = (self.clone(), channel.into(), distinct(users));
        AdmitMembers::new(async move { backend.add(&channel, &users).await })
    }

    /// Removes members, revokes their tokens and stops their pushes of the channel. After a
    /// failure, repeat the call. The keyset must allow revoking.
    pub fn remove_members(
        &self,
        channel: impl Into<ChannelId>,
        users: impl IntoIterator<Item = impl Into<UserId>>,
    ) -> RemoveMembers {
        let (backend, channel, users) = (self.clone(), channel.into(), distinct(users));
        RemoveMembers::new(async move { backend.remove(&channel, &users).await })
    }

    /// Removes every member, and then deletes the channel with its messages, files, threads and
    /// restrictions. After a failure, repeat the call. The keyset needs Delete-From-History on.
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
