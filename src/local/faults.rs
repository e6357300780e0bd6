//! The controls with which tests make the server misbehave.

use std::{fmt, sync::Arc, time::Duration};

use super::switchboard::{Rules, Switchboard};
use crate::model::ChannelId;

/// A class of requests that a fault applies to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Route {
    /// Every request.
    Any,
    /// Long polls, and subscriptions made over a WebSocket.
    Subscribe,
    /// Reading and listing users, channels and memberships.
    ReadObjects,
    /// Creating, changing and deleting users, channels and memberships.
    WriteObjects,
    /// Messages, signals, and adding or removing message actions.
    Publish,
    /// Fetching, counting and deleting stored messages, and listing message actions.
    History,
    /// Heartbeats, leaves, and asking who is where.
    Presence,
    /// Asking for an upload form, and listing, locating or deleting files. Not the transfers.
    Files,
}

/// Makes a [`LocalServer`](crate::LocalServer) misbehave, for everyone or for one user.
///
/// A fault is in force when the call returns, and stays until it is undone: dropping this handle
/// changes nothing. A request suffers both the faults for everyone and those for its user.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> pubnub_chat::Result<()> {
/// use pubnub_chat::{Chat, ErrorKind, LocalServer, Route};
///
/// let server = LocalServer::start().await?;
/// let chat = Chat::connect(server.config("alice").retries(0)).await?;
///
/// server.faults_for("alice").fail_requests(Route::ReadObjects, 503, 1);
/// assert_eq!(chat.get_user("alice").await.unwrap_err().kind(), ErrorKind::Service);
/// assert!(chat.get_user("alice").await?.is_some());
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Faults {
    switchboard: Arc<Switchboard>,
    user: Option<String>,
}

impl Faults {
    pub(super) fn new(switchboard: Arc<Switchboard>, user: Option<String>) -> Self {
        Self { switchboard, user }
    }

    /// Closes the connection of every request without an answer, until
    /// [`go_online`](Self::go_online). Waiting polls and open WebSockets are cut too.
    pub fn go_offline(&self) {
        self.change(|rules| {
            rules.offline = true;
            rules.outages += 1;
        });
    }

    /// Ends the outage that [`go_offline`](Self::go_offline) began.
    pub fn go_online(&self) {
        self.change(|rules| rules.offline = false);
    }

    /// While on, new events never reach these subscribers, and nothing tells them so.
    ///
    /// Writes succeed and messages are stored as usual.
    pub fn lose_events(&self, on: bool) {
        self.change(|rules| rules.losing_events = on);
    }

    /// Answers the next `count` requests on `route` with `status`, without carrying them out.
    ///
    /// It replaces an earlier call for the same route, so a count of 0 cancels one. A status
    /// outside 400 to 599 is sent as 500.
    pub fn fail_requests(&self, route: Route, status: u16, count: usize) {
        let status = if (400..600).contains(&status) { status } else { 500 };
        self.change(|rules| {
            rules.failures.insert(route, (status, count));
        });
    }

    /// Carries out requests on `route` at once, but holds each answer back for `delay`.
    ///
    /// A new delay also applies to answers being held, so [`Duration::ZERO`] releases them. On a
    /// WebSocket, frames and pongs are held.
    pub fn delay_requests(&self, route: Route, delay: Duration) {
        self.change(|rules| {
            rules.delays.insert(route, delay);
        });
    }

    /// Answers 403 to subscribe, publish, history and presence requests that name this channel,
    /// waiting polls and open WebSockets included. Its metadata and members stay accessible.
    pub fn refuse_channel(&self, name: impl Into<ChannelId>) {
        let name = name.into().as_str().to_owned();
        self.change(|rules| {
            rules.refused.insert(name);
        });
    }

    /// Undoes [`refuse_channel`](Self::refuse_channel).
    pub fn allow_channel(&self, name: impl Into<ChannelId>) {
        let name = name.into();
        self.change(|rules| {
            rules.refused.remove(name.as_str());
        });
    }

    /// Answers 403 to requests without this token, waiting polls and open WebSockets included.
    ///
    /// Naming another token expires the first. A user's token takes the place of the one for
    /// everyone. Requests signed with the server's secret key need no token.
    pub fn require_token(&self, token: impl Into<String>) {
        let token = token.into();
        self.change(|rules| rules.token = Some(token));
    }

    /// Undoes this user's faults or, on the handle for everyone, all faults.
    pub fn clear(&self) {
        match self.user {
            Some(_) => self.change(Rules::clear),
            None => self.switchboard.clear(),
        }
    }

    fn change(&self, change: impl FnOnce(&mut Rules)) {
        self.switchboard.change(self.user.as_deref(), change);
    }
}

impl fmt::Debug for Faults {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Faults").field("user", &self.user).finish_non_exhaustive()
    }
}
