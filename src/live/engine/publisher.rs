//! What the engine and the outbox say to each other.

use super::follower::{Notice, OwnWrite};
use crate::{
    host::Instant,
    model::{ChannelId, Post},
};

/// Sends this client's messages. It only ever runs under the engine's lock.
pub(crate) trait Publisher: Send {
    /// A subscription has delivered one of this user's own messages.
    fn on_echo(&mut self, channel: &ChannelId, message: &Post, context: &mut Context);
    /// What a follower that begins to listen on the channel has missed.
    fn waiting_on(&self, channel: &ChannelId) -> Vec<Notice>;
    /// The service may be reachable again.
    fn on_online(&mut self, context: &mut Context);
    fn on_new_token(&mut self, context: &mut Context);
}

/// The publisher's view of the engine during one call. Followers are then told the writes first.
pub(crate) struct Context {
    pub(crate) now: Instant,
    /// The subscription cannot reach the service.
    pub(crate) is_cut_off: bool,
    pub(crate) writes: Vec<OwnWrite>,
    pub(crate) notices: Vec<Notice>,
}
