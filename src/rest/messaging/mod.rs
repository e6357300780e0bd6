//! One typed call per route for time, publishing, history, message actions and presence.

mod actions;
mod clock;
mod groups;
mod history;
mod onwards;
mod presence;
mod publish;
mod span;

use std::sync::Arc;

use self::clock::Clock;
use crate::{codec::Codec, config::Config, model::UserId, transport::Transport};

#[cfg(fuzzing)]
pub(crate) use self::history::decode_posts;
pub(crate) use self::{
    clock::Moment,
    groups::check_group,
    history::{HISTORY_CHANNELS, HISTORY_LAG, SHORT_PAGE, history_batches},
    onwards::Onwards,
    span::{Actions, Span, Stretch},
};

#[derive(Clone)]
pub(crate) struct Messaging {
    transport: Transport,
    clock: Arc<Clock>,
    codec: Arc<Codec>,
    /// Covers the payload, the meta and the channel name together.
    max_message_size: usize,
}

impl Messaging {
    pub(crate) fn over(transport: Transport, config: &Config) -> Self {
        Self {
            transport,
            clock: Arc::default(),
            codec: Arc::new(Codec::new(config)),
            max_message_size: config.chat.max_message_size,
        }
    }

    /// The same clock and codec, over another handle to the connection.
    pub(crate) fn through(self, transport: Transport) -> Self {
        Self { transport, ..self }
    }

    pub(crate) fn transport(&self) -> &Transport {
        &self.transport
    }

    pub(crate) fn acting_as(&self, user: &UserId) -> Self {
        Self { transport: self.transport.acting_as(user), ..self.clone() }
    }

    pub(crate) fn user_id(&self) -> &UserId {
        self.transport.user_id()
    }

    pub(crate) fn codec(&self) -> &Arc<Codec> {
        &self.codec
    }
}
